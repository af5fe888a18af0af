"""Listing a server's variables."""

import logging
from collections.abc import Sequence

from asyncua import ua

from loopwatch.plugin.historians.opcua.session import Session

# Some servers make up nodes as they are asked for, so their tree has no end.
MOST_NODES = 500_000
_DEEPEST = 24
_MOST_PAGES = 1000
_STANDARD_OBJECTS = (ua.ObjectIds.ObjectsFolder, ua.ObjectIds.Server, ua.ObjectIds.Aliases)

log = logging.getLogger(__name__)


def browse_variables(session: Session, most_nodes: int = MOST_NODES) -> list[tuple[str, str]]:
    """A level at a time, so that a node with several parents appears once, under its shortest path."""
    objects = ua.NodeId(ua.ObjectIds.ObjectsFolder)
    seen = {ua.NodeId(node).to_string() for node in _STANDARD_OBJECTS}
    level: list[tuple[str, ua.NodeId]] = [("", objects)]
    variables: list[tuple[str, str]] = []
    for _ in range(_DEEPEST):
        parents, level = level, []
        for first in range(0, len(parents), 100):
            some = parents[first : first + 100]
            for (prefix, _node), children in zip(some, _children(session, [node for _, node in some]), strict=True):
                for child in children:
                    address = _address(child.NodeId)
                    if address is None or address in seen:
                        continue
                    if len(seen) - len(_STANDARD_OBJECTS) >= most_nodes:
                        log.warning("Browsing stopped at %d nodes, so some variables are not listed", most_nodes)
                        return variables
                    seen.add(address)
                    path = f"{prefix}{child.BrowseName.Name}"
                    level.append((f"{path}.", session.node(address)))
                    if child.NodeClass == ua.NodeClass.Variable:
                        variables.append((path, address))
        if not level:
            return variables
    log.warning("Browsing stopped %d levels down, so some variables are not listed", _DEEPEST)
    return variables


def _address(node: ua.NodeId) -> str | None:
    """None for a node on another server."""
    if getattr(node, "ServerIndex", 0):
        return None
    if uri := getattr(node, "NamespaceUri", None):
        return f"nsu={uri};{ua.NodeId(node.Identifier, 0, node.NodeIdType).to_string()}"
    return str(node.to_string())


def _children(session: Session, nodes: Sequence[ua.NodeId]) -> list[list[ua.ReferenceDescription]]:
    wanted = [
        ua.BrowseDescription(
            NodeId=node,
            ReferenceTypeId=ua.NodeId(ua.ObjectIds.HierarchicalReferences),
            NodeClassMask=ua.NodeClass.Object | ua.NodeClass.Variable,
            ResultMask=ua.BrowseResultMask.All,
        )
        for node in nodes
    ]
    results = session.call_for_each("browse", wanted, lambda batch: ua.BrowseParameters(NodesToBrowse=batch))
    children = [_all_pages(session, result) for result in results]
    # A session has few continuation points, so a node that got none, or lost its own, is asked for alone.
    for index, found in enumerate(children):
        if found is None and len(nodes) > 1:
            children[index] = _children(session, [nodes[index]])[0]
    return [found or [] for found in children]


def _all_pages(session: Session, result: ua.BrowseResult) -> list[ua.ReferenceDescription] | None:
    references: list[ua.ReferenceDescription] = []
    for _ in range(_MOST_PAGES):
        if result.StatusCode.name in ("BadNoContinuationPoints", "BadContinuationPointInvalid"):
            return None
        references += result.References or ()
        if not result.ContinuationPoint or len(references) > MOST_NODES:
            break
        more = ua.BrowseNextParameters(ReleaseContinuationPoints=False, ContinuationPoints=[result.ContinuationPoint])
        (result,) = session.call("browse_next", more)
    return references
