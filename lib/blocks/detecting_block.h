// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "blocks/block_options.h"
#include "blocks/guarded.h"
#include "blocks/item_size.h"
#include "blocks/modulation_leader.h"
#include "blocks/neighbours.h"
#include "blocks/overload.h"
#include "blocks/statistics_message.h"
#include "support/deadline.h"
#include "support/require.h"

#include <gnuradio/io_signature.h>
#include <gnuradio/sync_block.h>

#include <algorithm>
#include <chrono>
#include <memory>
#include <mutex>
#include <thread>
#include <utility>

namespace gr::langevin {

/// Never changed once published, so a frame computes on it without holding a lock.
template <typename Core>
struct configured {
    block_options options;
    std::shared_ptr<Core> core;
};

/// One frame's items on each port.
struct frame_items {
    const gr::block& block;
    const gr_vector_const_void_star& inputs;
    const gr_vector_void_star& outputs;
    std::size_t index;
    std::uint64_t number;
    int count;

    template <typename T>
    const T* input(int port) const
    {
        return static_cast<const T*>(inputs[port]) +
               block.input_signature()->sizeof_stream_item(port) / sizeof(T) * index;
    }

    /// Null if the port is not connected.
    template <typename T>
    T* output(int port) const
    {
        if (port >= static_cast<int>(outputs.size()))
            return nullptr;
        return static_cast<T*>(outputs[port]) +
               block.output_signature()->sizeof_stream_item(port) / sizeof(T) * index;
    }
};

/// One beyond the last port if there is no such output.
template <typename Output>
int port_of(const std::vector<Output>& ports, Output output)
{
    return static_cast<int>(std::find(ports.begin(), ports.end(), output) - ports.begin());
}

template <typename Output>
void check_outputs(const std::vector<Output>& ports)
{
    require(!ports.empty(), "outputs must name at least one output");
    for (const Output output : ports)
        require(std::count(ports.begin(), ports.end(), output) == 1,
                "outputs must not name an output twice");
}

/// What the blocks that decide frames share: settings that change while they run, by setter,
/// message or tag; tags; overload; and statistics.
template <typename Interface, typename Core>
class detecting_block : public Interface, public modulation_leader
{
public:
    void set_constellations(const std::vector<constellation>& constellations) override
    {
        update([&](block_options& options) { options.settings.constellations = constellations; });
    }

    void set_schedule(const langevin::schedule& schedule) override
    {
        update([&](block_options& options) { options.settings.schedule = schedule; });
    }

    void set_budget(std::int64_t budget) override
    {
        update([&](block_options& options) { options.settings.budget = budget; });
    }

    void set_deadline(double seconds) override
    {
        update([&](block_options& options) { options.deadline = seconds; });
    }

    void set_live(std::optional<bool> live) override
    {
        update([&](block_options& options) { options.live = live; });
    }

    void set_method(const std::string& method, const std::string& model) override
    {
        update([&](block_options& options) {
            options.settings.method = method;
            options.settings.model = model;
        });
    }

    std::vector<constellation> constellations() const override
    {
        return current()->options.settings.constellations;
    }
    langevin::schedule schedule() const override { return current()->options.settings.schedule; }
    std::string method() const override { return current()->options.settings.method; }
    std::int64_t budget() const override { return current()->options.settings.budget; }
    double deadline() const override { return current()->options.deadline; }
    std::optional<bool> live() const override { return current()->options.live; }

    void lead(follower follow) override
    {
        const std::lock_guard lock(d_update_mutex);
        d_follow = std::move(follow);
    }

    pmt::pmt_t totals() const override
    {
        const std::lock_guard lock(d_state_mutex);
        pmt::pmt_t totals = describe_totals();
        put(totals, "frames", pmt::from_long(d_frames));
        put(totals, "cut_short", pmt::from_long(d_cut_short));
        put(totals, "skipped", pmt::from_long(d_skipped));
        put(totals, "rejected", pmt::from_long(d_rejected));
        put(totals, "rebuilds", pmt::from_long(d_rebuilds));
        return totals;
    }

    bool check_topology(int /*num_inputs*/, int num_outputs) override
    {
        const std::lock_guard lock(d_update_mutex);
        d_llr_connected = num_outputs > d_llr_port;
        check_llr_port(*current()->core);
        warn_of_buffers(*this->output_signature(), num_outputs);
        return true;
    }

    bool start() override
    {
        guarded(*this->d_logger, "source not examined", [&] {
            d_source_is_live = has_live_source(*this);
        });
        d_overload.restart();
        return true;
    }

    int general_work(int room,
                     gr_vector_int& available,
                     gr_vector_const_void_star& inputs,
                     gr_vector_void_star& outputs) override
    {
        const int waiting = *std::min_element(available.begin(), available.end());
        room = std::min(room, waiting);
        const auto setup = current();
        const double limit = setup->options.deadline;
        if (limit == 0 || !setup->options.live.value_or(d_source_is_live))
            return gr::sync_block::general_work(room, available, inputs, outputs);

        const double began = langevin::deadline::steady_clock();
        const auto [count, pause] =
            d_overload.decide(waiting, input_capacity(*this, d_tagged_input), room, limit, began);
        if (count > 0) {
            skip(items_at(0, inputs, outputs, count));
            this->consume_each(count);
            return count;
        }
        if (pause > 0) {
            std::this_thread::sleep_for(std::chrono::duration<double>(pause));
            return 0;
        }
        // No more at once than can be in flight, so that it looks again soon.
        const int done = gr::sync_block::general_work(
            std::min(room, items_at_once()), available, inputs, outputs);
        d_overload.worked(langevin::deadline::steady_clock() - began, items_waiting(*this) + done);
        return done;
    }

protected:
    /// The tags of `tagged_input` go to every output.
    detecting_block(configured<Core> initial,
                    std::string labelling,
                    int tagged_input,
                    int llr_port,
                    int items_per_frame = 1)
        : d_labelling(std::move(labelling)),
          d_tagged_input(tagged_input),
          d_llr_port(llr_port),
          d_llr_bits(initial.core->bits_per_vector()),
          d_overload(items_per_frame),
          d_configuration(std::make_shared<const configured<Core>>(std::move(initial)))
    {
        const constellation labelling_is_known("qpsk", d_labelling);
        this->set_tag_propagation_policy(gr::block::TPP_DONT);
        this->message_port_register_out(d_statistics_port);
        this->message_port_register_in(d_settings_key);
        this->set_msg_handler(d_settings_key,
                              [this](const pmt::pmt_t& message) { apply(message, when::soon); });
        warn_of_buffers(*this->input_signature(), this->input_signature()->max_streams());
    }

    /// These two throw std::invalid_argument for bad settings.
    virtual std::shared_ptr<Core> build(const block_options& options) const = 0;
    virtual void check(const configured<Core>& /*next*/) const {}

    virtual void detect(const configured<Core>& setup, const frame_items& items) = 0;
    /// Records the frame as lost, after `detect` has thrown.
    virtual void give_up() = 0;
    virtual int items_at_once() const = 0;
    virtual const statistics& frame_counts() const = 0;
    virtual pmt::pmt_t describe_frame() = 0;
    /// These two are called under one lock.
    virtual void add_frame_to_totals() = 0;
    virtual pmt::pmt_t describe_totals() const = 0;

    enum class when : std::uint8_t { soon, at_this_frame };

    /// `change` edits a copy of the options, which takes effect only if it passes the checks.
    template <typename Change>
    void update(const Change& change, when moment = when::soon)
    {
        const std::lock_guard updating(d_update_mutex);
        const auto previous = current(); // Outlives the lock below, as it is slow to free.
        auto next = std::make_shared<configured<Core>>(*previous);
        change(next->options);
        require(next->options.deadline >= 0 && next->options.deadline < 1e9,
                "deadline must be a positive number of seconds, or 0 for none, not ",
                next->options.deadline);
        const bool rebuild = !same_core(next->options, previous->options);
        if (rebuild)
            next->core = build(next->options);
        check(*next);
        check_llr_port(*next->core);
        // A tag has passed the follower already, which may have met a later one since.
        if (rebuild && d_follow && moment == when::soon)
            d_follow(next->options.settings.constellations);
        const std::lock_guard lock(d_state_mutex);
        d_configuration = std::move(next);
        d_rebuilds += rebuild;
    }

    frame_items items_at(int index,
                         const gr_vector_const_void_star& inputs,
                         const gr_vector_void_star& outputs,
                         int count = 1)
    {
        return { *this,
                 inputs,
                 outputs,
                 static_cast<std::size_t>(index),
                 this->nitems_read(d_tagged_input) + index,
                 count };
    }

    /// The first of the items from `first` to `limit` that has a tag "settings", or else `limit`.
    int next_change(int first, int limit)
    {
        if (first >= limit)
            return limit;
        this->get_tags_in_window(d_tags, d_tagged_input, first, limit, d_settings_key);
        for (const tag_t& tag : d_tags)
            limit =
                std::min(limit, static_cast<int>(tag.offset - this->nitems_read(d_tagged_input)));
        return limit;
    }

    void run_frame(int index,
                   const gr_vector_const_void_star& inputs,
                   const gr_vector_void_star& outputs,
                   int count = 1)
    {
        gr::logger& log = *this->d_logger;
        const frame_items items = items_at(index, inputs, outputs, count);
        guarded(log, "tags not carried", [&] { carry_tags(items); });
        // Samples never throw, but memory can run out.
        const bool detected =
            guarded(log, "frame not detected", [&] { detect(*current(), items); });
        for (int item = 0; !detected && item < count; item++)
            blank_items(*this, outputs, index + item);
        guarded(log, "frame not counted", [&] {
            if (!detected)
                give_up();
            report(items.number);
        });
    }

    bool statistics_wanted() { return !pmt::is_null(this->message_subscribers(d_statistics_port)); }

    std::shared_ptr<const configured<Core>> current() const
    {
        const std::lock_guard lock(d_state_mutex);
        return d_configuration;
    }

private:
    void apply(const pmt::pmt_t& message, when moment)
    {
        const auto read = [&](block_options& options) {
            read_settings_message(message, d_labelling, options);
        };
        if (!guarded(*this->d_logger, "settings ignored", [&] { update(read, moment); })) {
            const std::lock_guard lock(d_state_mutex);
            d_rejected++;
        }
    }

    void check_llr_port(const Core& core) const
    {
        require(!d_llr_connected || core.bits_per_vector() == d_llr_bits,
                "the LLR output was made for ",
                d_llr_bits,
                " bits per vector, but the modulation has ",
                core.bits_per_vector());
    }

    void warn_of_buffers(const gr::io_signature& ports, int count)
    {
        for (int port = 0; port < count; port++)
            if (const auto warning = buffer_warning(ports.sizeof_stream_item(port));
                !warning.empty())
                this->d_logger->warn("{:s}", warning);
    }

    void carry_tags(const frame_items& items)
    {
        this->get_tags_in_range(d_tags, d_tagged_input, items.number, items.number + items.count);
        for (tag_t& tag : d_tags) {
            if (pmt::eq(tag.key, d_settings_key))
                apply(tag.value, when::at_this_frame);
            const std::uint64_t item = items.index + (tag.offset - items.number);
            for (std::size_t port = 0; port < items.outputs.size(); port++) {
                tag.offset = this->nitems_written(port) + item;
                this->add_item_tag(port, tag);
            }
        }
    }

    /// Zeros keep the outputs in step with the input. The frames' tags still apply and go on.
    void skip(const frame_items& items)
    {
        for (int item = 0; item < items.count; item++)
            blank_items(*this, items.outputs, item);
        guarded(*this->d_logger, "gap not tagged", [&] {
            carry_tags(items);
            for (std::size_t port = 0; port < items.outputs.size(); port++)
                for (int item = 0; item < items.count; item++)
                    this->add_item_tag(
                        port, this->nitems_written(port) + item, pmt::mp("skipped"), pmt::PMT_T);
        });
        d_gap += items.count;
        const std::lock_guard lock(d_state_mutex);
        d_skipped += items.count;
        if (const double now = langevin::deadline::steady_clock(); now >= d_next_warning) {
            d_next_warning = now + seconds_between_warnings;
            this->d_logger->warn("behind its source: {:d} frames skipped so far", d_skipped);
        }
    }

    void report(std::uint64_t number)
    {
        {
            const std::lock_guard lock(d_state_mutex);
            add_frame_to_totals();
            d_frames++;
            d_cut_short += frame_counts().cut_short ? 1 : 0;
        }
        const std::int64_t gap = std::exchange(d_gap, 0);
        if (statistics_wanted()) {
            pmt::pmt_t message = describe_frame();
            put(message, "skipped", pmt::from_long(gap));
            put(message, "frame", pmt::from_uint64(number));
            this->message_port_pub(d_statistics_port, message);
        }
    }

    static constexpr double seconds_between_warnings = 5;

    const pmt::pmt_t d_settings_key = pmt::mp("settings");
    const pmt::pmt_t d_statistics_port = pmt::mp("statistics");
    const std::string d_labelling;
    const int d_tagged_input;
    const int d_llr_port;
    const int d_llr_bits;
    std::vector<tag_t> d_tags;
    overload d_overload;
    bool d_source_is_live = false;
    std::int64_t d_gap = 0; ///< items skipped since the last frame
    double d_next_warning = 0;

    std::mutex d_update_mutex; ///< Held for a whole change, which may build a core.
    bool d_llr_connected = false;
    follower d_follow;

    mutable std::mutex d_state_mutex; ///< Held only for a moment; guards the rest.
    std::shared_ptr<const configured<Core>> d_configuration;
    std::int64_t d_frames = 0;
    std::int64_t d_cut_short = 0;
    std::int64_t d_skipped = 0;
    std::int64_t d_rejected = 0;
    std::int64_t d_rebuilds = 0;
};

} // namespace gr::langevin
