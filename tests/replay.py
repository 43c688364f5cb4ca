"""Run a method on replications that the test has drawn itself."""

import feasopt as fo


def told(data, region, method, **settings):
    study, used = fo.Study(range(len(data)), region, method, **settings), [0] * len(data)
    while not study.done:
        for i, count in study.ask().items():
            study.tell(i, data[i][used[i] : used[i] + count])
            used[i] += count
    return study.result()
