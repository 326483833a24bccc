// SPDX-License-Identifier: GPL-3.0-or-later
#include "linalg/spectrum.h"

#include <Eigen/Eigenvalues>
#include <Eigen/SVD>

namespace gr::langevin {
namespace {

using row_major =
    Eigen::Matrix<std::complex<float>, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

// Relative to the largest singular value: where the Gram matrix starts to lose float accuracy,
// and where a float channel holds only rounding.
constexpr double gram_limit = 1e-4;
constexpr double rank_limit = 1e-7;

struct right_factors {
    Eigen::VectorXd values;
    Eigen::MatrixXcd vectors;
};

right_factors factorise(const Eigen::MatrixXcd& channel)
{
    const Eigen::Index users = channel.cols();
    const Eigen::Index rank = std::min(channel.rows(), users);
    const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXcd> gram(channel.adjoint() * channel);
    right_factors result{ gram.eigenvalues().reverse().cwiseMax(0).cwiseSqrt(),
                          gram.eigenvectors().rowwise().reverse() };
    if (result.values[rank - 1] < gram_limit * result.values[0]) {
        // Ten times slower, but it does not square the condition number.
        Eigen::MatrixXcd square = Eigen::MatrixXcd::Zero(users, users);
        square.topRows(rank) =
            channel.householderQr().matrixQR().topRows(rank).triangularView<Eigen::Upper>();
        const Eigen::JacobiSVD<Eigen::MatrixXcd, Eigen::NoQRPreconditioner> svd(
            square, Eigen::ComputeFullV);
        result = { svd.singularValues(), svd.matrixV() };
    }
    for (Eigen::Index mode = 1; mode < users; ++mode)
        if (mode >= rank || result.values[mode] < rank_limit * result.values[0])
            result.values[mode] = 0;
    return result;
}

} // namespace

void spectrum::decompose(const channel_batch& batch)
{
    const int users = batch.num_users();
    const int count = 2 * users;
    const Eigen::MatrixXcd channel =
        Eigen::Map<const row_major>(batch.channel(), batch.num_antennas(), users)
            .cast<std::complex<double>>();
    const right_factors right = factorise(channel);
    Eigen::MatrixXcd left = channel * right.vectors;

    singular_values.assign(kernels::round_up(count), 0.0F);
    to_modes.resize(count, count);
    to_axes.resize(count, count);
    for (int mode = 0; mode < count; ++mode) {
        const double value = right.values[mode / 2];
        singular_values[mode] = static_cast<float>(value);
        if (mode % 2 == 0)
            left.col(mode / 2) *= value > 0 ? 1 / value : 0.0;
        const std::complex<double> turn = mode % 2 == 0 ? 1.0 : std::complex<double>(0, 1);
        for (int axis = 0; axis < count; ++axis) {
            const std::complex<double> entry = right.vectors(axis / 2, mode / 2) * turn;
            to_axes[mode][axis] = to_modes[axis][mode] =
                static_cast<float>(axis % 2 == 0 ? entry.real() : entry.imag());
        }
    }

    observations.resize(batch.num_vectors(), count);
    for (int v = 0; v < batch.num_vectors(); ++v) {
        const Eigen::VectorXcd received =
            Eigen::Map<const Eigen::VectorXcf>(
                reinterpret_cast<const std::complex<float>*>(batch.received()[v]),
                batch.num_antennas())
                .cast<std::complex<double>>();
        const Eigen::VectorXcd projected = left.adjoint() * received;
        Eigen::Map<Eigen::VectorXcf>(reinterpret_cast<std::complex<float>*>(observations[v]),
                                     users) = projected.cast<std::complex<float>>();
    }
}

} // namespace gr::langevin
