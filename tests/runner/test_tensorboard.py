from tensorboard.backend.event_processing import data_provider, plugin_event_multiplexer
from tensorboard.context import RequestContext
from tensorboard.plugins.base_plugin import TBContext
from tensorboard.plugins.hparams import api_pb2, backend_context, get_experiment, list_session_groups

from pinn_sir.reporting.tensorboard import Board


def test_tensorboard_shows_the_columns_of_every_run_of_a_mixed_sweep(tmp_path):
    runs = [
        ({"optimizer.name": "adam", "optimizer.learning_rate": 0.01}, {"final/steps": 9.0}),
        ({"optimizer.name": "lbfgs", "loss.weekday": True}, {"final/coverage_cases": 0.9}),
    ]
    for number, run in enumerate(runs):
        board = Board(tmp_path / str(number), resumed=False)
        board.hparams(*run)
        board.flush()
    events = plugin_event_multiplexer.EventMultiplexer().AddRunsFromDirectory(str(tmp_path))
    events.Reload()
    provider = data_provider.MultiplexerDataProvider(events, str(tmp_path))
    asked = RequestContext(), backend_context.Context(TBContext(data_provider=provider)), ""
    experiment = get_experiment.Handler(*asked, api_pb2.GetExperimentRequest()).run()
    assert {info.name for info in experiment.hparam_infos} == {*runs[0][0], *runs[1][0]}
    assert {info.name.tag for info in experiment.metric_infos} == {*runs[0][1], *runs[1][1]}
    request = api_pb2.ListSessionGroupsRequest(allowed_statuses=api_pb2.Status.values(), slice_size=9)
    first, second = list_session_groups.Handler(*asked, request).run().session_groups
    assert first.hparams["optimizer.learning_rate"].number_value == 0.01
    assert second.hparams["loss.weekday"].bool_value
