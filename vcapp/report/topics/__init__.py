"""The questions that the report asks. Each module measures, judges, words and shows one."""

from vcapp.report.checks.topic import ReportTopic
from vcapp.report.topics.burstiness import BurstinessTopic
from vcapp.report.topics.caches import CachesTopic
from vcapp.report.topics.copying import CopyingTopic
from vcapp.report.topics.correlations import CorrelationsTopic
from vcapp.report.topics.cycle import CycleTopic
from vcapp.report.topics.detection import DetectionTopic
from vcapp.report.topics.distributions import DistributionsTopic
from vcapp.report.topics.queue import QueueTopic
from vcapp.report.topics.ranks import RanksTopic
from vcapp.report.topics.rooms import RoomsTopic
from vcapp.report.topics.rules import RulesTopic
from vcapp.report.topics.series import SeasonsTopic, SpellsTopic

#: In the order of the verdict and of the page.
TOPICS: tuple[ReportTopic, ...] = (
    DistributionsTopic(),
    CycleTopic(),
    CorrelationsTopic(),
    RanksTopic(),
    SeasonsTopic(),
    SpellsTopic(),
    BurstinessTopic(),
    QueueTopic(),
    RoomsTopic(),
    CachesTopic(),
    DetectionTopic(),
    RulesTopic(),
    CopyingTopic(),
)
