"""The entry point of `dkdpp` and `python -m dkdpp`. It imports nothing slow before it is ready."""

import os
import signal


def main() -> None:
    """Run the command. Before it starts and after it ends, Ctrl-C has nothing to save."""
    signal.signal(signal.SIGINT, _leave)
    from dkdpp.cli.main import main as run_command

    try:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        run_command()
    except KeyboardInterrupt:
        raise SystemExit(128 + signal.SIGINT) from None
    finally:
        signal.signal(signal.SIGINT, _leave)


def _leave(number: int, _frame: object) -> None:
    os._exit(128 + number)


if __name__ == "__main__":
    main()
