"""The model's parameters, their canonical form, and what follows from them alone."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array


def _principal_rotation(columns: Array) -> Array:
    """The rotation that makes columns orthogonal, longest first, each with its largest entry positive."""
    if not columns.shape[1]:
        return np.eye(0)
    rotation = np.linalg.eigh(columns.T @ columns)[1][:, ::-1]
    rotated = columns @ rotation
    largest = rotated[np.abs(rotated).argmax(axis=0), np.arange(rotated.shape[1])]
    return rotation * np.where(largest < 0, -1.0, 1.0)


@dataclass(frozen=True)
class Parameters:
    S: Array  # genes × shared dimensions
    W: Array  # genes × specific dimensions
    beta: Array  # specific dimensions × responses
    sigma2: float
    tau2: Array  # one for each response

    def canonical(self) -> Parameters:
        """Rotate so that the first response depends on the first column of `W` alone."""
        axes = np.linalg.qr(self.beta[:, :1], mode="complete")[0]
        if axes[:, 0] @ self.beta[:, 0] < 0:
            axes = -axes
        axes[:, 1:] = axes[:, 1:] @ _principal_rotation(self.W @ axes[:, 1:])
        beta = axes.T @ self.beta
        beta[1:, 0] = 0
        return replace(self, S=self.S @ _principal_rotation(self.S), W=self.W @ axes, beta=beta)

    def for_genes(self, genes: Array) -> Parameters:
        """The marginal model of some of the genes."""
        return replace(self, S=self.S[genes], W=self.W[genes])

    def lifted(self, basis: Array | None) -> Parameters:
        """From the coordinates of a basis to genes."""
        return self if basis is None else replace(self, S=basis @ self.S, W=basis @ self.W)

    def loadings(self) -> Array:
        """Genes × responses: each response's axis, `Wβ / ‖β‖`."""
        norms = np.linalg.norm(self.beta, axis=0)
        axes = self.beta / np.where(norms > 0, norms, 1)
        axes[0, norms == 0] = 1
        return self.W @ axes

    def latent_posterior(self, loadings: Array) -> tuple[Array, Array]:
        covariance = np.linalg.inv(np.eye(loadings.shape[1]) + loadings.T @ loadings / self.sigma2)
        return loadings @ covariance / self.sigma2, covariance

    def foreground_projection(self) -> Array:
        """Takes a centred case to `E[z, t | x]`."""
        return self.latent_posterior(np.hstack([self.S, self.W]))[0]

    def background_projection(self) -> Array:
        """Takes a centred control to `E[z | y]`."""
        return self.latent_posterior(self.S)[0]

    def predictive(self) -> tuple[Array, Array]:
        """The genes' weights `P⁻¹WAβ` and the predictive variances `τ² + βᵀAβ`."""
        shared = self.S.shape[1]
        projection, covariance = self.latent_posterior(np.hstack([self.S, self.W]))
        spread = np.einsum("ik,ij,jk->k", self.beta, covariance[shared:, shared:], self.beta)
        return projection[:, shared:] @ self.beta, self.tau2 + spread

    def shared_basis(self) -> Array:
        """An orthonormal basis of the span of `S`, without columns that have collapsed."""
        basis, lengths, _ = np.linalg.svd(self.S, full_matrices=False)
        return basis[:, lengths > 1e-3 * np.sqrt(self.sigma2)]
