"""Playing episodes, keeping their results and comparing agents.

`comparison.benchmark` drives the four folders. Each part imports only from those listed after it.

    agent_list          which agents take part, under which names, and the baseline
    reporting/      statistics, tables and `Results`
    storing/        the results folder, the shipped results, and when a stored result is used again
    distributing/   running tasks in this process, in several, or on a cluster
    playing/        one agent on one disaster as a task, and the record that it leaves
    episode_file    an episode as one JSON file
    episode         the loop of one episode
    restoration     the hours until the load is back
"""
