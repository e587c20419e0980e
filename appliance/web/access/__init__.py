"""Access to the page: password, logins and TLS."""
