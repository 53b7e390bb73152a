"""The broker fixture."""

from tests.mqtt.brokers import broker

__all__ = ["broker"]
