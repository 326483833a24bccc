// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/sync/antenna_alignment.h"
#include "receiver/sync/carrier_meter.h"
#include "receiver/sync/path_finder.h"
#include "support/thread_pool.h"

#include <vector>

namespace gr::langevin {

/// Measures each user's delay profile and each antenna's own delay, from as few links as it takes.
class profile_meter
{
public:
    /// All must outlive it. Profiles reach from -`range` to `range`. Antennas are taken a batch at
    /// a time, in the order of `antennas`.
    profile_meter(const std::vector<pilot_probe>& probes,
                  const std::vector<int>& antennas,
                  int range,
                  int reach,
                  float stray_weight,
                  thread_pool& pool);

    /// `carriers` has one for each probe.
    void measure(const frame_samples& samples, const std::vector<carrier>& carriers);

    /// [user], after the antennas' delays.
    const std::vector<delay_profile>& profiles() const { return d_profiles; }
    const std::vector<int>& antenna_delays() const { return d_delays; }

private:
    struct workspace {
        wave_correlator slider;
        Eigen::MatrixXcf folded;
        std::vector<sample> weights;
        std::vector<float> picks;
    };
    /// One probe on one batch of antennas.
    struct scan {
        bool is_done = false;
        /// [user of the probe], lag x antenna.
        std::vector<Eigen::ArrayXXf> powers;
        std::vector<float> levels; ///< [antenna], their mean if all is noise; 0 if it is deaf
    };

    scan& scan_of(std::size_t probe, int batch) { return d_scans[probe * d_batches + batch]; }
    void run_scan(std::size_t index, int batch, workspace& work);
    /// Writes the profiles of a probe's users from its scans so far. True if all are clear.
    bool combine(std::size_t index, workspace& work);
    void align_antennas();

    const std::vector<pilot_probe>& d_probes;
    const std::vector<int>& d_antennas;
    int d_range;
    int d_width; ///< of a batch
    int d_batches;
    thread_pool& d_pool;
    std::vector<workspace> d_work;
    std::vector<std::vector<sample>> d_patterns; ///< [user]
    std::vector<double> d_energies;              ///< [user], of its waveform
    antenna_aligner d_aligner;

    const frame_samples* d_samples = nullptr;
    const carrier* d_carriers = nullptr;
    std::vector<scan> d_scans;
    std::vector<std::size_t> d_guides;
    Eigen::ArrayXXf d_by_antenna;
    std::vector<int> d_delays;
    std::vector<delay_profile> d_profiles;
};

} // namespace gr::langevin
