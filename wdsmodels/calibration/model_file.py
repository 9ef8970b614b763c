"""The user's own file, with an alteration written into it."""

from wdsmodels.arrays import Floats
from wdsmodels.estimation.alterations import Alteration, LinkState
from wdsmodels.network.inp_edits import Edits, edited, written
from wdsmodels.network.model import LinkKind, Network


def altered(network: Network, alteration: Alteration, own_loss: Floats) -> Network:
    """`own_loss` is each link's loss coefficient in the model. A valve's setting goes into [STATUS]."""
    status, minor_loss, heads = {}, {}, {}
    for each in alteration.anomalies:
        name, loss = network.link_ids[each.link], own_loss[each.link] + each.loss
        if each.state is not LinkState.THROTTLED:
            status[name] = each.state.title()
        elif network.link_kind[each.link] == LinkKind.TCV:
            status[name] = written(loss)
        else:
            minor_loss[name] = loss
    for head, rise in alteration.rises.items():
        if head.is_valve:
            status[head.name] = written(head.raised(rise))
        else:
            heads[head.name] = float(written(head.raised(rise)))
    pipes = zip(network.pipe_ids, network.roughness[network.pipes], alteration.roughness, strict=True)
    roughness = {name: new for name, old, new in pipes if written(old) != written(new)}
    demand = {name: factor for name, factor in zip(network.junction_ids, alteration.demand, strict=True) if factor != 1}
    return edited(network, Edits(roughness, minor_loss, status, demand, head=heads))
