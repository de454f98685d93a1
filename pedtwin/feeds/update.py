"""Chooses the service of an address, and has it bring the local copy up to date."""

import logging
import re
from http import HTTPStatus
from pathlib import Path

import filelock

from pedtwin._core import web
from pedtwin._core.storage import stamp
from pedtwin.errors import DataError, PedtwinError, first_line
from pedtwin.feeds.address import Address
from pedtwin.feeds.ckan import Ckan
from pedtwin.feeds.local_copy import LocalCopy, update_file
from pedtwin.feeds.opendatasoft import Opendatasoft
from pedtwin.feeds.service import Service
from pedtwin.feeds.socrata import Socrata

# The paths of CKAN's pages are the least distinct, so it is tried last.
_SERVICES: tuple[type[Service], ...] = Opendatasoft, Socrata, Ckan


def latest_copy(address: Address, *, whole: bool = False) -> Path:
    """As `update_copy`, but with `PEDTWIN_OFFLINE` set an earlier copy will do."""
    path = LocalCopy(address).path
    if web.is_forbidden(address.host) and path.exists():
        # No note, since those are kept with the prepared city, and this holds only for now.
        logging.getLogger("pedtwin").warning(
            f"PEDTWIN_OFFLINE is set, so the counts are those that {address.host} gave by "
            f"{stamp(int(path.stat().st_mtime))}"
        )
        return path
    return update_copy(address, whole=whole)


def update_copy(address: Address, *, whole: bool = False) -> Path:
    """Download what is new at `address`, and return the file that has all of it.

    Args:
        whole: Download every row again.
    """
    service = next(filter(None, (kind.at(address) for kind in _SERVICES)), None)
    copy = LocalCopy(address)
    what = f"the {service.name} data set" if service else "the file"
    try:
        copy.folder.mkdir(parents=True, exist_ok=True)
        with filelock.FileLock(copy.folder / "update.lock"):  # an audit may run beside a monitor
            if not whole:
                copy.load_version()
            if service:
                _update_data_set(service, copy)
            else:
                update_file(copy, address.with_key(), {}, address.secrets())
    except web.DownloadError as error:
        message = f"Could not download {what} {address} ({error}); {_remedy(error, address)}"
        raise web.DownloadError(message, error.pause_seconds) from None
    except OSError as error:
        raise DataError(
            f"Cannot write to the cache ({first_line(error)}); set PEDTWIN_CACHE to a folder "
            "that can be written to"
        ) from None
    return copy.path


def _update_data_set(service: Service, copy: LocalCopy) -> None:
    try:
        service.update(copy)
    except web.RefusedError as error:
        if copy.version and error.status == HTTPStatus.BAD_REQUEST:
            copy.clear_version()  # the portal does not take the query for what is new
            service.update(copy)
        elif not (error.status == HTTPStatus.NOT_FOUND and _update_as_file(service.address, copy)):
            raise
    except PedtwinError:
        raise
    except (LookupError, TypeError, AttributeError, ValueError) as error:
        raise web.RefusedError(f"the reply is not as {service.name} gives it") from error


def _update_as_file(address: Address, copy: LocalCopy) -> bool:
    """Try a path that only looked like a portal's page, as /files/bikes/data-2024 does."""
    if re.search("/(api|resource)/", str(address)):  # as a file, it would be its first rows alone
        return False
    try:
        update_file(copy, address.with_key(), {}, address.secrets())
    except web.RefusedError:
        return False
    return True


def _remedy(error: web.DownloadError, address: Address) -> str:
    if web.is_forbidden(address.host):
        return "unset it, or give a file"
    if not isinstance(error, web.RefusedError):
        return "nothing was changed, so try again later"
    if error.status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
        return f"if it needs a key, set {address.variable} to a valid one"
    return "check the address, which must be that of a file of counts or of a data set"
