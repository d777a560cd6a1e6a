"""The lab's boot loader: each request is carried out by the agent that has the board."""

import asyncio
import hashlib
import itertools
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, replace

from bench.boot import Board, Progress, Request, Survey
from bench.lab.client import Client
from bench.lab.connection import NETWORK_ERRORS, LabConnection
from bench.lab.loop import BackgroundLoop
from bench.lab.messages import (
    Answer,
    AskProgress,
    AskSurvey,
    Cancel,
    Start,
    qualify,
    split,
)

_ASK_EVERY_S = 0.05
_UPLOADS_AT_ONCE = 8
_START_TIMEOUT_S = 30.0
_NO_SERVER = "the lab's server is out of reach"


@dataclass
class _Job:
    ticket: int
    agent: str
    request: Request
    progress: Progress
    running: Future[None] | None = None


class LabBootLoader:
    """Locations and addresses are the agent's own, after `AGENT/`."""

    def __init__(self, loop: BackgroundLoop, client: Client) -> None:
        self._loop = loop
        self._client = client
        self._tickets = itertools.count(1)
        self._jobs: dict[int, _Job] = {}
        self._uploads = asyncio.Semaphore(_UPLOADS_AT_ONCE)

    def survey(self) -> Survey:
        return self._loop.wait(self._survey())

    def start(self, request: Request) -> int:
        agent, location = split(request.location)
        job = _Job(next(self._tickets), agent, replace(request, location=location), Progress())
        self._jobs[job.ticket] = job
        job.running = self._loop.start(self._carry_out(job))
        return job.ticket

    def progress(self, ticket: int) -> Progress:
        job = self._jobs.get(ticket)
        progress = job.progress if job else Progress(done=True, error="the request was cancelled")
        if progress.done:
            self._jobs.pop(ticket, None)
        return progress

    def cancel(self, ticket: int) -> None:
        job, connection = self._jobs.pop(ticket, None), self._client.connection
        if job and job.running:
            job.running.cancel()
            if connection and job.agent in connection.agents.values:
                self._loop.start(connection.ask(job.agent, Cancel(connection.name, 0, ticket)))

    async def _survey(self) -> Survey:
        connection = self._client.connection
        if connection is None:
            return Survey((), (_NO_SERVER,))
        agents = sorted(connection.agents.values)
        answers = await asyncio.gather(
            *(connection.ask(a, AskSurvey(connection.name, 0)) for a in agents)
        )
        boards: list[Board] = []
        problems: list[str] = []
        for agent, answer in zip(agents, answers, strict=True):
            survey = answer.survey or Survey(())
            problems += [answer.refusal] if answer.refusal else []
            problems += [f"agent {agent}: {problem}" for problem in survey.problems]
            for board in survey.boards:
                address = board.address and qualify(agent, board.address)
                boards.append(
                    replace(board, location=qualify(agent, board.location), address=address)
                )
        return Survey(tuple(boards), tuple(problems))

    async def _carry_out(self, job: _Job) -> None:
        connection = self._client.connection
        answer = Answer(_NO_SERVER if connection is None else f"there is no agent {job.agent}")
        if connection and job.agent in connection.agents.values:
            try:
                answer = await self._hand_over(connection, job)
            except NETWORK_ERRORS:
                answer = Answer("the image could not be put in the lab's object store")
            while answer.progress and not answer.progress.done:
                job.progress = answer.progress
                await asyncio.sleep(_ASK_EVERY_S)
                answer = await connection.ask(
                    job.agent, AskProgress(connection.name, 0, job.ticket)
                )
        job.progress = answer.progress or Progress(done=True, error=answer.refusal or "no answer")

    async def _hand_over(self, connection: LabConnection, job: _Job) -> Answer:
        request = job.request
        image = f"{connection.name}-{job.ticket}" if request.data else None
        order = Start(
            connection.name,
            connection.leases.revision,
            job.ticket,
            request.action,
            request.location,
            request.chip_id,
            request.offset,
            request.size,
            image,
            hashlib.sha256(request.data).hexdigest(),
        )
        if image is None:
            return await connection.ask(job.agent, order)
        async with self._uploads:
            store = await connection.images()
            await store.put(image, request.data)
            answer = await connection.ask(job.agent, order, _START_TIMEOUT_S)
            with suppress(*NETWORK_ERRORS):  # It expires anyway.
                await store.delete(image)
            return answer
