"""Reading users' logs, references and disturbances from text files and workbooks."""
