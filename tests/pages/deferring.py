"""Saves the time of building an audit's page and workbook again at each update of a test."""

from contextlib import contextmanager
from unittest import mock

from pedtwin.pages import files


@contextmanager
def only_last_page(folder):
    """Let audits write an empty page and workbook. The last audit's are then built into `folder`.

    A test that reads either file cannot use this.
    """
    with (
        mock.patch.object(files, "parts_to_embed", return_value={}) as embed,
        mock.patch.object(files, "write_workbook", lambda path, snapshot: path.touch()),
    ):
        yield
    if embed.called:
        (snapshot,) = embed.call_args.args
        for name in files.PAGE, files.WORKBOOK:
            files.write_file(snapshot, folder / name)
