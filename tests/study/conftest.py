"""A study downloads, so it needs the archives' local servers, and their guard against the default hosts."""

from tests.archives.conftest import _no_waiting_and_no_default_hosts, cds, node, other  # noqa: F401
