"""Taking down what cells report."""

from collections import defaultdict


def logged(swarm):
    """Each cell's reports from now on."""
    log = defaultdict(list)

    def add(cell_ids, reports):
        for cell_id, report in zip(cell_ids, reports.copy(), strict=True):
            log[cell_id].append(report)

    swarm.listen(lambda news: [add(*batch) for batch in news.reports()])
    return log
