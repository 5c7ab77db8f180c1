import pytest

import rrap_pipeline as rrap
from rrap_pipeline.allocation.binding import binding_limits
from tests.support import study_of


@pytest.mark.parametrize(("cost", "weight", "binding"), [(4, 99, {"cost"}), (9, 11, {"weight"}), (9, 99, set())])
def test_a_limit_binds_when_it_leaves_no_room_for_a_unit(cost, weight, binding):
    study = study_of(f"""
        system.blocks = "A"
        limits = {{ cost = {cost}, weight = {weight} }}
        components.pump = {{ reliability = 0.9, uses = {{ cost = 2, weight = 4 }} }}
    """)
    assert binding_limits(rrap.evaluate(study, {"subsystems": {"A": {"units": {"pump": 2}}}})) == binding
