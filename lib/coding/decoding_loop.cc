// SPDX-License-Identifier: GPL-3.0-or-later
#include "coding/decoding_loop.h"

#include "coding/open_systems.h"
#include "coding/pass_planner.h"
#include "detect/system_detector.h"
#include "kernels/seeds.h"
#include "linalg/system_lanes.h"
#include "support/require.h"

#include <algorithm>
#include <utility>

namespace gr::langevin {
namespace {

using purpose = code_blocks::purpose;

/// A search gets this part of the budget, so that there is some left for the next.
constexpr int searches_in_budget = 3;
constexpr double detector_share = 0.75; // of the time that is left

} // namespace

detector_settings for_one_pass(detector_settings settings, int passes)
{
    require_range("passes", passes, 1, 1000);
    if (passes > 1 && settings.budget > 0)
        settings.budget = std::max<std::int64_t>(1, settings.budget / searches_in_budget);
    return settings;
}

void check_passes(const system_detector& detector, int passes)
{
    const detector_settings& settings = detector.settings();
    require(passes == 1 || detector.takes_priors(),
            settings.method == "langevin" ? "the paper's spectral dynamic" : settings.method,
            " takes no prior, so it needs passes=1, not ",
            passes);
}

bool is_propagating_method(const std::string& method)
{
    return method == "langevin" || method == "ep";
}

class decoding_loop::impl
{
public:
    impl(const detector_settings& settings, const block_format& format, int passes)
        : d_passes(passes),
          d_code_rate(static_cast<double>(format.code.k()) / format.code.n()),
          d_checked(format.check != nullptr),
          d_budget(settings.budget),
          d_detector(for_one_pass(settings, passes)),
          d_pool(settings.threads),
          d_blocks(format, settings.num_users),
          d_open(d_detector.settings().constellations),
          d_propagates(passes > 1 && d_open.can_propagate() &&
                       is_propagating_method(settings.method))
    {
        for (const constellation& each : settings.constellations)
            require(each.bits_per_symbol() == format.bits_per_symbol,
                    "the code is for symbols of ",
                    format.bits_per_symbol,
                    " bits, but a user's have ",
                    each.bits_per_symbol());
        check_passes(d_detector, passes);
    }

    void start(std::int64_t positions, std::int64_t steps_spent, const deadline& until)
    {
        d_until = until;
        d_cut_short = false;
        d_blocks.start(positions, until);
        d_steps_left = d_budget - steps_spent;
    }

    int decode(const float* llr, const std::vector<std::uint8_t>& present)
    {
        return d_blocks.decode(llr, present, purpose::attempt, d_pool);
    }

    loop_counts run(const systems& input, const prepared_systems* prepared, std::uint64_t number)
    {
        loop_counts counts;
        if (d_blocks.waiting(input.present).blocks == 0 || is_late())
            return counts;
        d_blocks.forget_feedback();
        d_llr.assign(d_blocks.prior().size(), 0);
        if (d_propagates)
            d_open.load(input, known_of(d_blocks), d_pool);
        pass_kind kind = d_propagates ? pass_kind::propagation : pass_kind::detector;
        pass_planner planner(d_passes, d_code_rate, kind);
        for (; kind != pass_kind::none && !is_late(); ++counts.passes) {
            if (kind == pass_kind::propagation) {
                d_open.subtract(known_of(d_blocks), d_pool);
                d_open.propagate(known_of(d_blocks),
                                 counts.passes == 0 ? first_propagation : later_propagation,
                                 d_llr.data(),
                                 d_pool,
                                 d_until);
            } else if (d_detector.takes_lanes() && system_lanes::can_hold(input)) {
                counts.trajectory_steps +=
                    detect(system_lanes(input), kernels::derive_seed(number, counts.passes));
            } else {
                if (!prepared) {
                    d_prepared.prepare(input, d_pool);
                    prepared = &d_prepared;
                }
                counts.trajectory_steps +=
                    detect(*prepared, kernels::derive_seed(number, counts.passes));
            }
            if (is_late())
                break;
            const int decoded =
                d_blocks.decode(d_llr.data(),
                                input.present,
                                d_passes > 1 ? purpose::feed_back : purpose::attempt,
                                d_pool);
            counts.decoded += decoded;
            const code_blocks::backlog left = d_blocks.waiting(input.present);
            const pass_kind next =
                planner.next({ decoded, left.blocks, d_blocks.certainty() }, may_detect(left));
            // Propagation that fails has grown too sure of itself, and would mislead a search.
            if (std::exchange(kind, next) == pass_kind::propagation && next == pass_kind::detector)
                d_blocks.forget_feedback();
        }
        if (!d_checked && counts.passes > 1 && counts.decoded > 0 && d_open.can_propagate())
            counts.decoded = revise(input);
        return counts;
    }

    const code_blocks& blocks() const { return d_blocks; }

    bool cut_short() const { return d_cut_short || d_blocks.cut_short(); }

private:
    /// Asked only where there is work left.
    bool is_late()
    {
        const bool late = d_until.passed();
        d_cut_short = d_cut_short || late;
        return late;
    }

    /// A block that only just decoded may have become a neighbour of the right word, and a search
    /// may have echoed a wrong word back until it looked credible. With no CRC to catch either,
    /// each must decode again, on fresh LLRs that gain from the other users.
    int revise(const systems& input)
    {
        d_open.load(input, known_of(d_blocks), d_pool);
        const bool alone = d_blocks.waiting(input.present).blocks == 0;
        d_open.propagate(known_of(d_blocks),
                         alone ? kernels::propagation_plan{} : first_propagation,
                         d_llr.data(),
                         d_pool);
        return d_blocks.decode(d_llr.data(), input.present, purpose::revise, d_pool);
    }

    bool may_detect(const code_blocks::backlog& left) const
    {
        const detector_settings& settings = d_detector.settings();
        // For one user alone, propagation is exact.
        if (d_propagates && (settings.method == "ep" || left.users == 1))
            return false;
        return d_budget == 0 || d_steps_left >= settings.budget;
    }

    template <typename Input>
    std::int64_t detect(const Input& input, std::uint64_t number)
    {
        decisions output;
        output.llr = d_llr.data();
        const float* prior =
            d_passes > 1 && d_blocks.has_prior() ? d_blocks.prior().data() : nullptr;
        // LLRs are worth nothing unless there is time left to decode them.
        const statistics counts = d_detector.detect(
            input, prior, output, number, { nullptr, nullptr, d_until.part(detector_share) });
        d_cut_short = d_cut_short || counts.cut_short;
        d_steps_left -= counts.trajectory_steps;
        return counts.trajectory_steps;
    }

    deadline d_until;
    bool d_cut_short = false;
    int d_passes;
    double d_code_rate;
    bool d_checked;
    std::int64_t d_budget;
    std::int64_t d_steps_left = 0;
    system_detector d_detector;
    thread_pool d_pool;
    code_blocks d_blocks;
    open_systems d_open;
    bool d_propagates;
    prepared_systems d_prepared;
    std::vector<float> d_llr;
};

decoding_loop::decoding_loop(const detector_settings& settings,
                             const block_format& format,
                             int passes)
    : d_impl(std::make_unique<impl>(settings, format, passes))
{
}

decoding_loop::~decoding_loop() = default;

void decoding_loop::start(std::int64_t positions, std::int64_t steps_spent, const deadline& until)
{
    d_impl->start(positions, steps_spent, until);
}

bool decoding_loop::cut_short() const { return d_impl->cut_short(); }

int decoding_loop::decode(const float* llr, const std::vector<std::uint8_t>& present)
{
    return d_impl->decode(llr, present);
}

loop_counts decoding_loop::run(const systems& input, std::uint64_t number)
{
    return d_impl->run(input, nullptr, number);
}

loop_counts decoding_loop::run(const prepared_systems& input, std::uint64_t number)
{
    return d_impl->run(input.source(), &input, number);
}

bool decoding_loop::is_done(const std::vector<std::uint8_t>& present) const
{
    return blocks().waiting(present).blocks == 0;
}

const code_blocks& decoding_loop::blocks() const { return d_impl->blocks(); }

} // namespace gr::langevin
