"""The classes of `sparcom.quality.findings`, under the path at which they were released."""

from sparcom.quality.findings import Findings, Provenance

__all__ = ["Findings", "Provenance"]
