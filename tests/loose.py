"""Results whose fields no declaration checks, for tests of what receives them."""

from appliance.schema.plugins import PluginMessage
from appliance.signals import LiveResult


def loose_result(topic, time_s, fields=(), array=None):
    return LiveResult(PluginMessage(topic, {} if fields == () else fields), time_s, array)
