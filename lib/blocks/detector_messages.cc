// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/detector_messages.h"

#include "support/require.h"

#include <array>
#include <cmath>
#include <complex>
#include <utility>
#include <vector>

namespace gr::langevin {
namespace {

using pmt::pmt_t;

struct counter {
    const char* name;
    std::int64_t statistics::* field;
};

constexpr std::array<counter, 7> counters{ {
    { "vectors", &statistics::vectors },
    { "invalid", &statistics::invalid },
    { "settled_linear", &statistics::settled_linear },
    { "settled_tree", &statistics::settled_tree },
    { "settled_langevin", &statistics::settled_langevin },
    { "unfinished", &statistics::unfinished },
    { "trajectory_steps", &statistics::trajectory_steps },
} };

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
std::int64_t to_budget(const pmt_t& value)
{
    require(pmt::is_number(value), "budget must be a number");
    const double budget = real_parts("budget", to_numbers("budget", value)).front();
    require(budget == std::floor(budget), "budget must be a whole number, not ", budget);
    require_range("budget", budget, 0.0, 1e18);
    return static_cast<std::int64_t>(budget);
}

void read_setting(const std::string& key,
                  const pmt_t& value,
                  const std::string& labelling,
                  detector_settings& settings)
{
    if (key == "preset") {
        settings.schedule = schedule::preset(to_name(key, value));
    } else if (key == "method") {
        settings.method = to_name(key, value);
    } else if (key == "budget") {
        settings.budget = to_budget(value);
    } else {
        require(key == "modulation",
                "unknown key '",
                key,
                "'; the keys are noise_var, distortion, preset, modulation, method and budget");
        settings.constellations.clear();
        for (const pmt_t& name : elements(value))
            settings.constellations.emplace_back(to_name(key, name), labelling);
    }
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

bool read_settings_message(const pmt_t& message,
                           const std::string& labelling,
                           detector_options& options)
{
    require(message && (pmt::is_dict(message) || pmt::is_pair(message)),
            "expected a dictionary or a (key . value) pair");
    // A dictionary is a list of pairs.
    const bool single = pmt::is_pair(message) && pmt::is_symbol(pmt::car(message));
    bool touched = false;
    for (pmt_t rest = single ? pmt::list1(message) : message; !pmt::is_null(rest);
         rest = pmt::cdr(rest)) {
        require(pmt::is_pair(rest) && pmt::is_pair(pmt::car(rest)),
                "expected a dictionary or a (key . value) pair");
        const std::string key = to_name("a key", pmt::caar(rest));
        const pmt_t value = pmt::cdar(rest);
        if (key == "noise_var") {
            copy_receiver_noise(to_noise(value, options.settings.num_antennas), options.noise);
        } else if (key == "distortion") {
            copy_distortion(to_distortion(value), options.noise);
        } else {
            read_setting(key, value, labelling, options.settings);
            touched = true;
        }
    }
    return touched;
}

pmt_t statistics_message(const statistics& counts)
{
    pmt_t message =
        pmt::dict_add(pmt::make_dict(), pmt::mp("noise_var"), pmt::from_double(counts.noise_var));
    for (const auto& [name, field] : counters)
        message = pmt::dict_add(message, pmt::mp(name), pmt::from_long(counts.*field));
    return message;
}

void accumulate(statistics& totals, const statistics& frame)
{
    for (const auto& entry : counters)
        totals.*entry.field += frame.*entry.field;
    totals.noise_var = frame.noise_var;
}

} // namespace gr::langevin
