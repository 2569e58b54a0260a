import sys

from daq_daemon.cli import main

if __name__ == "__main__":
    sys.exit(main())
