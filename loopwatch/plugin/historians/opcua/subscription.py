"""Live values from a server, with times on this machine's clock."""

import itertools
import math
import time
from collections import deque
from collections.abc import Callable, Set
from dataclasses import dataclass

from asyncua import ua

from loopwatch.plugin.errors import Outage, Refused
from loopwatch.plugin.historians.opcua.recording import GAP, Value
from loopwatch.plugin.historians.opcua.session import Session
from loopwatch.plugin.historians.opcua.values import is_good, plain_value

_KEEP_ALIVE_S = 1.0
_LONGEST_QUEUE = 1000
# The status bits by which a server says that it dropped the samples before this one (OPC 10000-4, StatusCode).
_OVERFLOW = 0x480
_TICK_S = 0.001


@dataclass
class _Item:
    """`last_at` is the time of its last sample, or at first the time of subscribing."""

    address: str
    server_id: int
    last_at: float


class Subscription:
    """Samples carry the server's time stamps, since devices' clocks differ, moved by the server's clock error.

    `heard_at` is when the last message was sent, and no sample is later than that.
    """

    def __init__(self, session: Session, clock: Callable[[], float], not_before: float) -> None:
        self.heard_at: float | None = None
        self.problems: dict[str, str | None] = {}
        self._session = session
        self._clock = clock
        self._not_before = not_before
        self._items: dict[int, _Item] = {}
        self._handles = itertools.count(1)
        self._messages: deque[tuple[float, ua.NotificationMessage]] = deque()
        self._delays: deque[float] = deque(maxlen=60)
        self._sequence_number: int | None = None
        self._last_message = time.monotonic()
        every, timeout = session.settings.sample_every, session.settings.timeout
        keep_alive_count = math.ceil(_KEEP_ALIVE_S / every)
        wanted = ua.CreateSubscriptionParameters(
            RequestedPublishingInterval=1000 * every,
            RequestedMaxKeepAliveCount=keep_alive_count,
            RequestedLifetimeCount=3 * keep_alive_count + math.ceil(2 * timeout / every),
        )
        granted = session.call("create_subscription", wanted, self._receive)
        self._id = granted.SubscriptionId
        self._longest_silence = timeout + granted.RevisedPublishingInterval / 1000 * granted.RevisedMaxKeepAliveCount

    def follow(self, addresses: Set[str]) -> None:
        """Subscribe to these nodes and no others, trying again those refused before. `problems` says how it went."""
        gone = [self._items.pop(handle) for handle, item in list(self._items.items()) if item.address not in addresses]
        self._session.call_for_each(
            "delete_monitored_items",
            [item.server_id for item in gone],
            lambda ids: ua.DeleteMonitoredItemsParameters(SubscriptionId=self._id, MonitoredItemIds=ids),
        )
        self.problems = dict.fromkeys(addresses)
        requests = {}
        for address in sorted(addresses - {item.address for item in self._items.values()}):
            try:
                requests[address] = self._request(self._session.node(address))
            except Refused as error:
                self.problems[address] = str(error)
        since = max(self._clock(), self._not_before)
        results = self._session.call_for_each(
            "create_monitored_items",
            list(requests.values()),
            lambda batch: ua.CreateMonitoredItemsParameters(
                SubscriptionId=self._id, TimestampsToReturn=ua.TimestampsToReturn.Both, ItemsToCreate=batch
            ),
        )
        for (address, request), result in zip(requests.items(), results, strict=True):
            if is_good(result.StatusCode):
                self._items[request.RequestedParameters.ClientHandle] = _Item(address, result.MonitoredItemId, since)
            else:
                self.problems[address] = str(self._session.refusal(address, result.StatusCode))

    def take(self) -> list[tuple[str, float, Value]]:
        """The samples that came since the last call. Raises Outage once those before a failure have been taken."""
        samples: list[tuple[str, float, Value]] = []
        taken = 0
        while self._messages:
            arrival, message = self._messages[0]
            if failure := self._failure_in(message):
                if taken:
                    break
                raise Outage(f"lost {self._session.server}: {failure}")
            self._messages.popleft()
            # The quickest of the recent messages shows the difference between the clocks best.
            self._delays.append(arrival - message.PublishTime.timestamp())
            samples += self._samples(message, offset=min(self._delays))
            taken += 1
        if not taken and time.monotonic() - self._last_message > self._longest_silence:
            raise Outage(f"lost {self._session.server}: it was silent for {self._longest_silence:.0f} s")
        return samples

    def _receive(self, result: ua.PublishResult) -> None:
        """Runs on the session's thread."""
        self._last_message = time.monotonic()
        self._messages.append((self._clock(), result.NotificationMessage))

    def _request(self, node: ua.NodeId) -> ua.MonitoredItemCreateRequest:
        settings = self._session.settings
        return ua.MonitoredItemCreateRequest(
            ItemToMonitor=ua.ReadValueId(NodeId=node, AttributeId=ua.AttributeIds.Value),
            MonitoringMode=ua.MonitoringMode.Reporting,
            RequestedParameters=ua.MonitoringParameters(
                ClientHandle=next(self._handles),
                SamplingInterval=1000 * settings.sample_every,
                # Enough to last through any stall that does not yet count as an outage.
                QueueSize=min(math.ceil(settings.timeout / settings.sample_every) + 2, _LONGEST_QUEUE),
            ),
        )

    def _failure_in(self, message: ua.NotificationMessage) -> str | None:
        for notice in message.NotificationData or ():
            if isinstance(notice, ua.StatusChangeNotification):
                # asyncua makes up BadShutdown for any lost connection.
                cause = notice.Status.name
                return "the connection broke" if cause == "BadShutdown" else f"the subscription ended ({cause})"
        if message.NotificationData and self._sequence_number and message.SequenceNumber > self._sequence_number + 1:
            return "one of its messages went missing"
        return None

    def _samples(self, message: ua.NotificationMessage, offset: float) -> list[tuple[str, float, Value]]:
        sent_at = message.PublishTime.timestamp() + offset
        samples: list[tuple[str, float, Value]] = []
        for notice in message.NotificationData or ():
            self._sequence_number = message.SequenceNumber
            for change in getattr(notice, "MonitoredItems", None) or ():
                item, sample = self._items.get(change.ClientHandle), change.Value
                if item is None:
                    continue
                if sample.StatusCode and sample.StatusCode.value & _OVERFLOW == _OVERFLOW:
                    item.last_at += _TICK_S
                    samples.append((item.address, item.last_at, GAP))
                stamp = sample.ServerTimestamp or sample.SourceTimestamp or message.PublishTime
                # A node's first value may be weeks old, and must not reach back into a gap.
                item.last_at = round(max(min(stamp.timestamp() + offset, sent_at), item.last_at), 3)
                samples.append((item.address, item.last_at, plain_value(sample)))
        self.heard_at = max(self.heard_at or self._not_before, sent_at, *(at for _, at, _ in samples))
        return samples
