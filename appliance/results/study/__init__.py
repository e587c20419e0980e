"""A study: many nights into long tables, group results, a report and one BIDS data set."""
