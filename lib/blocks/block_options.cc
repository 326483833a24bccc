// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/block_options.h"

#include "support/require.h"

#include <algorithm>
#include <cctype>
#include <cmath>
#include <complex>
#include <tuple>
#include <utility>
#include <vector>

namespace gr::langevin {
namespace {

using pmt::pmt_t;

bool is_word(const pmt_t& value, const char* word)
{
    return pmt::is_symbol(value) && pmt::symbol_to_string(value) == word;
}

std::string to_name(const std::string& key, const pmt_t& value)
{
    require(pmt::is_symbol(value), key, " must be a name");
    return pmt::symbol_to_string(value);
}

/// The elements of a vector or tuple; anything else is its own only element.
std::vector<pmt_t> elements(const pmt_t& value)
{
    const bool is_vector = pmt::is_vector(value);
    if (!is_vector && !pmt::is_tuple(value))
        return { value };
    std::vector<pmt_t> result(pmt::length(value));
    for (std::size_t i = 0; i < result.size(); i++)
        result[i] = is_vector ? pmt::vector_ref(value, i) : pmt::tuple_ref(value, i);
    return result;
}

using numbers = std::vector<std::complex<double>>;

template <typename T>
numbers widen(const std::vector<T>& values)
{
    return { values.begin(), values.end() };
}

numbers to_numbers(const std::string& key, const pmt_t& value)
{
    if (pmt::is_f32vector(value))
        return widen(pmt::f32vector_elements(value));
    if (pmt::is_f64vector(value))
        return widen(pmt::f64vector_elements(value));
    if (pmt::is_c32vector(value))
        return widen(pmt::c32vector_elements(value));
    if (pmt::is_c64vector(value))
        return pmt::c64vector_elements(value);
    numbers result;
    for (const pmt_t& element : elements(value)) {
        require(pmt::is_number(element), key, " must be a number or a flat vector of numbers");
        result.push_back(pmt::is_uint64(element) ? static_cast<double>(pmt::to_uint64(element))
                                                 : pmt::to_complex(element));
    }
    return result;
}

std::vector<double> real_parts(const std::string& key, const numbers& values)
{
    require(!values.empty(), key, " is empty");
    std::vector<double> result;
    for (const auto& value : values) {
        require(value.imag() == 0, key, " must be real, not ", value);
        result.push_back(value.real());
    }
    return result;
}

disturbance to_noise(const pmt_t& value, std::size_t num_antennas)
{
    using model = disturbance::noise_model;
    disturbance noise;
    if (is_word(value, "per-antenna")) {
        noise.model = model::per_antenna;
    } else if (is_word(value, "covariance")) {
        noise.model = model::covariance;
    } else if (is_word(value, "impulsive")) {
        noise.model = model::impulsive;
    } else if (!pmt::is_null(value)) {
        numbers values = to_numbers("noise_var", value);
        if (values.size() == 1) {
            noise.noise_var = real_parts("noise_var", values).front();
        } else if (values.size() == num_antennas * num_antennas) {
            noise.model = model::covariance;
            noise.noise_covariance = std::move(values);
        } else {
            noise.model = model::per_antenna;
            noise.antenna_noise_var = real_parts("noise_var", values);
        }
    }
    return noise;
}

disturbance to_distortion(const pmt_t& value)
{
    disturbance noise;
    noise.estimate_distortion = is_word(value, "estimate");
    if (!noise.estimate_distortion && !pmt::is_null(value))
        noise.distortion = real_parts("distortion", to_numbers("distortion", value));
    return noise;
}

/// Sliders send doubles, so whole doubles count.
template <typename Count>
Count to_count(const std::string& key, const pmt_t& value, double highest)
{
    require(pmt::is_number(value), key, " must be a number");
    const double count = real_parts(key, to_numbers(key, value)).front();
    require(count == std::floor(count), key, " must be a whole number, not ", count);
    require(std::abs(count) <= highest, key, " is far out of range: ", count);
    return static_cast<Count>(count);
}

/// Nil is 0.
double to_seconds(const std::string& key, const pmt_t& value)
{
    require(pmt::is_null(value) || pmt::is_number(value), key, " must be a number or nil");
    return pmt::is_null(value) ? 0 : real_parts(key, to_numbers(key, value)).front();
}

std::vector<constellation> to_constellations(const pmt_t& value, const std::string& labelling)
{
    std::vector<constellation> result;
    for (const pmt_t& element : elements(value)) {
        std::string name = to_name("modulation", element);
        for (char& letter : name)
            letter = static_cast<char>(std::tolower(static_cast<unsigned char>(letter)));
        result.emplace_back(name, labelling);
    }
    return result;
}

std::vector<std::pair<std::string, pmt_t>> entries(const pmt_t& message)
{
    constexpr const char* expected = "expected a dictionary or a (key . value) pair";
    require(message && (pmt::is_dict(message) || pmt::is_pair(message)), expected);
    // A dictionary is a list of pairs.
    const bool single = pmt::is_pair(message) && pmt::is_symbol(pmt::car(message));
    std::vector<std::pair<std::string, pmt_t>> result;
    for (pmt_t rest = single ? pmt::list1(message) : message; !pmt::is_null(rest);
         rest = pmt::cdr(rest)) {
        require(pmt::is_pair(rest) && pmt::is_pair(pmt::car(rest)), expected);
        result.emplace_back(to_name("a key", pmt::caar(rest)), pmt::cdar(rest));
    }
    return result;
}

auto fields(const schedule& s)
{
    return std::tie(s.dynamic,
                    s.levels,
                    s.steps_per_level,
                    s.trajectories,
                    s.sigma_first,
                    s.sigma_last,
                    s.step_size,
                    s.temperature,
                    s.momentum,
                    s.memory,
                    s.noise_inflation,
                    s.smoothing,
                    s.rounds,
                    s.agreement,
                    s.screening,
                    s.tree_width,
                    s.tree_margin,
                    s.confidence);
}

} // namespace

void copy_receiver_noise(const disturbance& from, disturbance& to)
{
    disturbance result = from;
    copy_distortion(to, result);
    to = std::move(result);
}

void copy_distortion(const disturbance& from, disturbance& to)
{
    to.distortion = from.distortion;
    to.estimate_distortion = from.estimate_distortion;
}

bool same_points(const std::vector<constellation>& a, const std::vector<constellation>& b)
{
    return std::equal(a.begin(), a.end(), b.begin(), b.end(), [](const auto& x, const auto& y) {
        return x.points() == y.points();
    });
}

bool same_core(const block_options& a, const block_options& b)
{
    const detector_settings& x = a.settings;
    const detector_settings& y = b.settings;
    return same_points(x.constellations, y.constellations) &&
           fields(x.schedule) == fields(y.schedule) && x.method == y.method && x.model == y.model &&
           x.budget == y.budget && a.refinements == b.refinements;
}

void read_settings_message(const pmt_t& message,
                           const std::string& labelling,
                           block_options& options)
{
    detector_settings& settings = options.settings;
    for (const auto& [key, value] : entries(message))
        if (key == "preset")
            settings.schedule = schedule::preset(to_name(key, value));
        else if (key == "modulation")
            settings.constellations = to_constellations(value, labelling);
        else if (key == "method")
            settings.method = to_name(key, value);
        else if (key == "budget")
            settings.budget = to_count<std::int64_t>(key, value, 1e18);
        else if (key == "deadline")
            options.deadline = to_seconds(key, value);
        else if (key == "noise_var" && options.noise)
            copy_receiver_noise(to_noise(value, settings.num_antennas), *options.noise);
        else if (key == "distortion" && options.noise)
            copy_distortion(to_distortion(value), *options.noise);
        else if (key == "refinements" && options.refinements)
            options.refinements = to_count<int>(key, value, 1e9);
        else
            require(false,
                    "unknown key '",
                    key,
                    "'; the keys are ",
                    options.noise ? "noise_var, distortion, " : "",
                    options.refinements ? "refinements, " : "",
                    "preset, modulation, method, budget and deadline");
}

std::optional<std::vector<constellation>> modulation_in(const pmt_t& message)
{
    for (const auto& [key, value] : entries(message))
        if (key == "modulation")
            return to_constellations(value, "gray");
    return std::nullopt;
}

} // namespace gr::langevin
