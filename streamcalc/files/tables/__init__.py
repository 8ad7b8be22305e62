"""From a file as somebody saved it to checked cells: text, workbooks, headers, dates and numbers."""
