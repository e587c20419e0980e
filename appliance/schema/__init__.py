"""The one declaration of each feed message, table and summary section."""
