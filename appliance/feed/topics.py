"""The table of topics, which `schema.catalog` derives from the declarations."""

from appliance.schema.base import SPARSE_EVERY_S, Retention
from appliance.schema.catalog import ENVELOPE, FEED_VERSION, TOPICS

__all__ = ["ENVELOPE", "FEED_VERSION", "SPARSE_EVERY_S", "TOPICS", "Retention"]
