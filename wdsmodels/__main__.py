"""The program's entry. It imports nothing until it can answer Ctrl-C."""

import sys


def main() -> None:
    try:
        from wdsmodels.signals import let_imports_finish

        let_imports_finish()
        from wdsmodels import cli

        cli.main()
    except KeyboardInterrupt:
        sys.exit("error: Interrupted before there was an answer.")


if __name__ == "__main__":
    main()
