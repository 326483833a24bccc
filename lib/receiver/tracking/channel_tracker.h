// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "receiver/pilots/channel_smoother.h"
#include "receiver/tracking/equalizer.h"

namespace gr::langevin {

/// Improves the channel from the soft decisions. The pilots count only as far as the data agree
/// with them, and the channel gets as many terms in time as the data call for.
class channel_tracker
{
public:
    /// All must outlive it.
    channel_tracker(const frame_shape& shape,
                    const delay_models& models,
                    const frame_systems& systems,
                    const frame_beliefs& beliefs,
                    const equalizer& estimates,
                    thread_pool& pool);

    /// Whether the channel has changed since the pilots, by what can be seen without decisions.
    enum class movement : std::uint8_t { none, possible, likely };
    void reset(movement expected);

    /// Returns by how much the predicted signal changed, against the noise. `doubt` is the
    /// beliefs'.
    double update(resource_grid& grid, link_model& link, double doubt);

    /// True if the last update found that some pilot no longer holds.
    bool has_moved() const;
    /// The same, if it showed without decisions too.
    bool has_plainly_moved() const { return d_expected == movement::likely && has_moved(); }
    /// Into how many runs the frame must be cut for the channel to be constant in each.
    int pieces(const link_model& link) const;

    /// R x S: what the decisions and the channel leave of one tone. `sent` becomes
    /// (orders U) x S, what each term of the channel carries.
    void residual(resource_grid& grid,
                  const link_model& link,
                  int tone,
                  views::store& sent,
                  views::store& left) const;

private:
    struct workspace {
        explicit workspace(const frame_shape& shape) : smoother(shape) {}
        channel_smoother smoother;
        delay_filter filter;
        views::store sent, left, estimate, difference;
        std::vector<float> weights;
    };

    void choose_orders(link_model& link);
    void correlate(resource_grid& grid, const link_model& link, int tone, workspace& work);
    void add_doubt(const link_model& link,
                   std::int64_t block,
                   views::view matches,
                   views::view overlaps,
                   workspace& work) const;
    void estimate_from_data(link_model& link, int term, int settled, workspace& work);
    /// The weight of a pilot value of 1 against one data symbol.
    double weigh_pilot(resource_grid& grid, const link_model& link, int user, workspace& work);
    /// Returns the share that is left to the data.
    double add_pilot(resource_grid& grid, const link_model& link, int user, workspace& work);
    void update_term(resource_grid& grid, link_model& link, int term, int settled, workspace& work);
    views::view step(int term);

    const frame_shape& d_shape;
    const delay_models& d_models;
    const frame_systems& d_systems;
    const frame_beliefs& d_beliefs;
    const equalizer& d_estimates;
    thread_pool& d_pool;
    std::vector<workspace> d_work;
    std::vector<float> d_polynomials; ///< [most orders][S]
    int d_most_orders;
    /// Terms that are updated at once. They disturb one another by about their number over S.
    int d_together;
    array_whitening d_whitening;
    int d_terms = 0;
    double d_doubt = 0;
    std::vector<double> d_misfits;   ///< [T], whitened energy of the residual
    double d_data_noise = 1;         ///< its mean
    std::vector<double> d_leverages; ///< by term
    /// [term][T][R]: first each term's match with the residual, and then its change.
    std::vector<sample> d_steps;
    std::vector<sample> d_overlaps;     ///< [T][term][term], of what the terms carry
    std::vector<double> d_changes;      ///< by term, whitened power per antenna and tone
    std::vector<double> d_powers;       ///< likewise, of the terms themselves
    std::vector<double> d_order_powers; ///< summed over the users
    std::vector<std::uint8_t> d_stale;  ///< [U]
    movement d_expected = movement::none;
    bool d_found_still = false; ///< terms in time were tried, and were not there
};

} // namespace gr::langevin
