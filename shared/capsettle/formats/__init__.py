"""Reading and writing files.

`reading.read_file` takes a file through five steps, and `case_folder.read_case` does so for a folder:

1. Decode (`decoders/`): bytes become a `Sheet` of text cells or a tree of XML elements.
2. Recognise (`recognition.py`): each reader is offered the content, until one accepts it.
3. Read (`readers/`): that reader gives drafts, which are rows under the column names of an input table.
4. Type (`rows/types.py`): text becomes numbers, times and names, by the parsers in `cells/`.
5. Check (`rows/checks.py`, `rows/duplicates.py`): wrong rows are rejected, and repeated ones dropped.

A `Source` (`source.py`) goes through every step with the user's `ReadOptions`, and collects the findings.
Checks across tables come afterwards, in `capsettle.validation`.

To add a format, write a module with a `read` function in `readers/meters/` or `readers/pjm/`, and list it in
`recognition.py`. Steps 4 and 5 then apply to it unchanged. `balancing_ratios.py` stands apart from those
readers, since it also reads a sheet by the user's own mapping of its headings (`column_mapping.py`).

`write.py` and `results.py` write tables and result files. `billing/` has statements and PJM's bills.
"""
