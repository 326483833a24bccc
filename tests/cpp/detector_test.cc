// SPDX-License-Identifier: GPL-3.0-or-later
#include "problem.h"

#include <doctest/doctest.h>

#include <stdexcept>
#include <string>

using namespace gr::langevin;
using test::outcome;
using test::problem;

namespace {

/// Calls `check` with each method that needs no trained model, and each preset.
template <typename Check>
void for_each_detector(problem task, const Check& check)
{
    task.settings.width = 12;
    task.settings.node_limit = 3000;
    for (const std::string method : { "zf", "mmse", "vblast", "kbest", "ml" }) {
        CAPTURE(method);
        task.settings.method = method;
        check(task);
    }
    task.settings.method = "langevin";
    for (const std::string preset : { "fast", "accurate", "paper" }) {
        CAPTURE(preset);
        task.settings.schedule = schedule::preset(preset);
        if (preset == "paper") {
            task.settings.schedule.steps_per_level = 10;
            task.settings.schedule.trajectories = 5;
        }
        check(task);
    }
    INFO("without screening");
    task.settings.schedule = schedule::preset("fast");
    task.settings.schedule.screening = false;
    check(task);
}

void check_sound(const problem& task, const outcome& result)
{
    const statistics& counts = result.counts;
    CHECK(counts.vectors == task.num_channels * task.num_symbols);
    CHECK(counts.vectors == counts.invalid + counts.settled_linear + counts.settled_tree +
                                counts.settled_langevin + counts.unfinished);
    CHECK(counts.invalid == std::count(result.valid.begin(), result.valid.end(), 0));
    CHECK(result.llrs_finite());
    std::vector<std::complex<float>> points;
    for (const std::uint8_t label : result.indices) {
        const std::size_t user = points.size() % task.settings.num_users;
        points.push_back(task.settings.constellations[user].points().at(label));
    }
    CHECK(points == result.symbols);
}

void check_decodes(const problem& task)
{
    const outcome result = task.solve();
    check_sound(task, result);
    CHECK(task.errors(result) == 0);
}

void check_survives(const problem& task) { check_sound(task, task.solve()); }

} // namespace

TEST_CASE("clean frames decode, at sizes that fill no register")
{
    for_each_detector(problem(3, 1, 1, 1, 35), check_decodes);
    for_each_detector(problem(17, 5, 3, 2, 30), check_decodes);
    for_each_detector(problem(8, 2, 19, 1, 30), check_decodes);
    for_each_detector(problem(8, 2, 1, 19, 30), check_decodes);
}

TEST_CASE("every modulation decodes beside the others")
{
    std::vector<constellation> mixed;
    for (const char* name : { "bpsk", "qpsk", "16qam", "64qam", "256qam" })
        mixed.emplace_back(name);
    for_each_detector(problem(24, 5, 2, 2, 38, mixed), check_decodes);
}

TEST_CASE("the scale of the input does not matter")
{
    for (const float scale : { 1e-15F, 1e15F }) {
        problem task(12, 3, 2, 2, 30);
        for (auto* values : { &task.channel, &task.received })
            for (auto& value : *values)
                value *= scale;
        task.noise.noise_var.reset();
        for_each_detector(task, check_decodes);
    }
}

TEST_CASE("the search beats MMSE on a square channel")
{
    problem task(12, 12, 8, 3, 22);
    task.settings.method = "mmse";
    const int linear_errors = task.errors(task.solve(false));
    REQUIRE(linear_errors > 20);
    task.settings.method = "langevin";
    for (const bool screening : { true, false }) {
        task.settings.schedule.screening = screening;
        CHECK(task.errors(task.solve(false)) < linear_errors / 2);
    }
}

TEST_CASE("results do not depend on the threads, with or without a budget")
{
    for (const int budget : { 0, 2000 }) {
        problem hard(7, 7, 5, 2, 15);
        hard.settings.budget = budget;
        for_each_detector(hard, [](problem task) {
            task.settings.threads = 1;
            const outcome alone = task.solve();
            task.settings.threads = 4;
            const outcome shared = task.solve();
            check_sound(task, shared);
            CHECK(alone.indices == shared.indices);
            CHECK(alone.llr == shared.llr);
        });
    }
}

TEST_CASE("bad samples affect only their own vectors")
{
    problem task(8, 2, 4, 2, 30);
    task.channel[3] = NAN;
    std::fill_n(&task.channel[16], 16, 0.0F);
    task.received[4 * 8 + 1] = { 0, INFINITY };
    for_each_detector(task, [](const problem& damaged) {
        const outcome result = damaged.solve();
        check_sound(damaged, result);
        CHECK(result.valid == std::vector<std::uint8_t>{ 0, 0, 0, 0, 0, 1, 1, 1 });
        CHECK(std::equal(damaged.sent.begin() + 10, damaged.sent.end(), &result.indices[10]));
    });
}

TEST_CASE("degenerate frames get a sound answer")
{
    for_each_detector(problem(2, 5, 2, 1, 20), check_survives);
    for_each_detector(problem(4, 2, 0, 3, 20), check_survives);
    for_each_detector(problem(4, 2, 3, 0, 20), check_survives);

    problem task(6, 4, 2, 1, 20);
    for (std::size_t row = 0; row < task.channel.size(); row += 4) {
        task.channel[row + 1] = task.channel[row];
        task.channel[row + 3] = 0;
    }
    task.received[0] = { 3e38F, -3e38F };
    task.noise.noise_var = 0;
    for_each_detector(task, check_survives);
}

TEST_CASE("coloured noise and distortion, given or estimated")
{
    using model = disturbance::noise_model;
    problem task(9, 2, 6, 4, 30);
    const double variance = task.noise.noise_var.value_or(0);
    std::vector<disturbance> kinds(6);
    kinds[0].model = kinds[1].model = model::per_antenna;
    kinds[1].antenna_noise_var.assign(9, variance);
    kinds[2].model = kinds[3].model = model::covariance;
    for (int entry = 0; entry < 81; entry++)
        kinds[3].noise_covariance.emplace_back(entry % 10 == 0 ? variance : variance / 10);
    kinds[4].distortion = { 1e-3, 2e-3 };
    kinds[2].estimate_distortion = kinds[5].estimate_distortion = true;
    for (const disturbance& kind : kinds) {
        task.noise = kind;
        for (const char* method : { "mmse", "langevin" }) {
            task.settings.method = method;
            check_decodes(task);
        }
    }
}

TEST_CASE("the shipped U-Langevin model decodes")
{
    problem task(64, 32, 2, 1, 28);
    task.settings.method = "u-langevin";
    task.settings.model = SHIPPED_MODEL;
    check_decodes(task);
}

TEST_CASE("bad settings are refused")
{
    problem task(4, 2, 1, 1, 20);
    SUBCASE("antennas") { task.settings.num_antennas = max_antennas + 1; }
    SUBCASE("users") { task.settings.num_users = -1; }
    SUBCASE("method") { task.settings.method = "guess"; }
    SUBCASE("noise") { task.noise.noise_var = NAN; }
    CHECK_THROWS_AS(task.solve(), std::invalid_argument);
}
