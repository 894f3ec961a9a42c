"""From a file's bytes to a `Sheet` of text cells or a tree of XML elements, whatever the data means."""
