"""`python -m rpc_cli` is `rpc`."""

from rpc_cli.cli.app import main

if __name__ == "__main__":
    main()
