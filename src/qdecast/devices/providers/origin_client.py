"""pyqpanda3's cloud client, as a program that answers one line of JSON with another.

The client has no time-out, blocks every Python thread while it waits, and prints to standard
output, where forecasts go. In a process of its own it can be stopped and silenced.
"""

from __future__ import annotations

import json
import os
import sys
from typing import Any


class Client:
    def answer(self, request: dict[str, Any]) -> Any:
        from pyqpanda3 import qcloud

        if "key" in request:
            # An address would override the one that a new key encodes.
            self.service = qcloud.QCloudService(request["key"], *filter(None, [request["url"]]))
            return None
        if "programs" in request:
            return self._submit(**request)
        result = qcloud.QCloudJob(request["job"]).query()
        return {
            "status": result.job_status().name,
            "error": result.error_message(),
            "counts": result.get_counts_list(),
            "chances": result.get_probs_list(),
        }

    def _submit(self, programs: list[str], shots: int, chip: str, qubits: list[int]) -> Any:
        from pyqpanda3.intermediate_compiler import convert_originir_string_to_qprog
        from pyqpanda3.qcloud import QCloudOptions

        options = QCloudOptions()
        # The calibration must see the same raw counts, from the same gates, as the forecast.
        options.set_amend(False)
        options.set_optimization(False)
        # As in Origin's tutorial: the programs count qubits from 0, and are mapped onto the block.
        options.set_mapping(True)
        options.set_specified_block(qubits)
        batch = [convert_originir_string_to_qprog(text) for text in programs]
        return self.service.backend(chip).run(batch, shots, options).job_id()


def main() -> None:
    replies, client = os.fdopen(os.dup(1), "w"), Client()
    os.dup2(2, 1)
    for line in sys.stdin:
        try:
            reply = {"answer": client.answer(json.loads(line))}
        except Exception as error:
            reply = {"fault": str(error)}
        print(json.dumps(reply), file=replies, flush=True)


if __name__ == "__main__":
    main()
