"""Every input format, behind one Matrix."""
