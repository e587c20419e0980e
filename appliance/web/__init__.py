"""The bedside page: a client of the feed and a reader of night folders, in its own process.

The scripts in `static/` are served as they are, with no build step. Each reply and socket message
is a struct in `messages.py`, and a handler's return type names its route's reply. From those,
`python -m tests.web.page_types` writes `server.d.ts`, so `make lint` fails each script that uses a
renamed field or route. `npm run format` formats the scripts, and `npm test` runs their tests.

A row of `FIELDS` in `settings/fields.py` puts a setting on the page. The data's colors are in
`report/palette.py`.
"""
