"""A live link that loses and delays real packets by models (Reinecke 2012, chapter 6)."""

from vcapp.link.base import Link
from vcapp.link.faults import Faults
from vcapp.link.lane import LinkCounts
from vcapp.link.namespaces import TunUnavailableError
from vcapp.link.tun import TunLink
from vcapp.link.udp import UdpRelay

__all__ = ["Faults", "Link", "LinkCounts", "TunLink", "TunUnavailableError", "UdpRelay"]
