"""The rig file: its schema, loading and editing."""

from rigsense.rig.description import Alarm, Channel, Health, Mqtt, Recording, Rig, Webhook
from rigsense.rig.loader import load, loads

__all__ = ["Alarm", "Channel", "Health", "Mqtt", "Recording", "Rig", "Webhook", "load", "loads"]
