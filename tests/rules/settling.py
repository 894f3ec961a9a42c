"""Settle a folder as the command does, without starting a process."""

from capsettle.formats.case_folder import read_case
from capsettle.formats.results import write_results
from capsettle.rules.settlement import settle


def settle_into(out, folder, scope):
    write_results(settle(read_case(folder).case, scope), [], out)
    return out
