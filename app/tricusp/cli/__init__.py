"""The command line: commands, progress, and errors turned into messages and exit codes."""
