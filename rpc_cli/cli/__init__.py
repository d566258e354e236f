"""The command line. Modules here import the numerical code on use, so --help starts fast."""
