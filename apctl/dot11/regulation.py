"""What regulation makes of contention parameters, as hostapd and the kernel apply it."""

from __future__ import annotations

from apctl.dot11.edca import AcParams, Edca, ParameterSet


def _limit(params: AcParams, limits: AcParams) -> AcParams:
    """`limits` holds floors for the windows and AIFSN, and a cap for the TXOP limit, where 0 is no cap."""
    return AcParams(
        cwmin=max(params.cwmin, limits.cwmin),
        cwmax=max(params.cwmax, limits.cwmax),
        aifsn=max(params.aifsn, limits.aifsn),
        txop_us=min(params.txop_us, limits.txop_us or params.txop_us),
    )


def limit_edca(edca: Edca, limits: Edca | None) -> Edca:
    return edca if limits is None else tuple(map(_limit, edca, limits))


def limit_parameters(parameters: ParameterSet, limits: ParameterSet | None) -> ParameterSet:
    if limits is None:
        return parameters
    return ParameterSet(limit_edca(parameters.clients, limits.clients), limit_edca(parameters.ap, limits.ap))
