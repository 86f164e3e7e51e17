"""Text, TOML, workbooks and tables as people save them, and writing a file whole or not at all."""
