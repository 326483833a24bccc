// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "coding/open_systems.h"
#include "coding/pass_planner.h"
#include "detect/system_detector.h"
#include "nr/measurements.h"
#include "nr/transport_decoder.h"

#include <optional>

namespace gr::langevin::nr {

struct receiver_settings {
    carrier cell;
    detector_settings detector;
    int passes;
};

struct transport_block {
    std::optional<std::vector<std::uint8_t>> payload;
    measurements measured;
    bool cut_short = false;
};

/// Estimates, detects and decodes grants that overlap. Call the steps in their order.
class group_receiver
{
public:
    struct slot_work {
        const std::complex<float>* grid; ///< [antenna][symbol][tone]
        const deadline& end;
        std::vector<decoder_space>& spaces; ///< [worker]
    };

    /// Both must outlive it. It serves the pattern of its first slot, and no other.
    group_receiver(const receiver_settings& settings, thread_pool& pool)
        : d_settings(settings), d_pool(pool)
    {
    }

    void plan_slot(const std::vector<grant>& users, const grant_group& group, int slot);
    void take_soft_bits(harq_store& store);
    /// The first estimate and the first pass.
    void begin(const slot_work& work);
    /// Further passes, and further estimates, while they gain something.
    void go_on(const slot_work& work);
    transport_block finish(std::size_t member, harq_store& store);

    const slot_plan& plan() const { return d_plan; }

private:
    struct open_block {
        int member;
        int index;
    };

    bool may_go_on(const slot_work& work);
    bool has_feedback() const;
    pass_kind first_kind() const;
    void open_beliefs();
    void list_open_blocks();
    void detect(pass_kind kind, const slot_work& work);
    int decode(const slot_work& work);
    void publish(const slot_work& work);
    void forget_feedback();
    void run_passes(const slot_work& work);
    void learn(const slot_work& work);
    double certainty() const;

    const receiver_settings& d_settings;
    thread_pool& d_pool;
    slot_plan d_plan;
    std::vector<int> d_erased; ///< as the estimator knows them
    std::optional<received_grid> d_grid;
    std::optional<link_estimator> d_link;
    std::optional<system_detector> d_detector;
    std::optional<open_systems> d_systems;

    std::vector<transport_decoder> d_decoders;
    std::vector<open_block> d_open;
    std::vector<open_block> d_unpublished;
    slot_beliefs d_beliefs;
    std::vector<std::complex<float>> d_points;
    int d_slot = 0;
    int d_passes = 0;
    int d_newly_decoded = 0; ///< by the first pass on this estimate
    bool d_is_heard = false;
    bool d_has_prior = false;
    bool d_is_propagating = false;
    bool d_cut_short = false;
};

} // namespace gr::langevin::nr
