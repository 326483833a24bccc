// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/learned/unfolded_model.h"

#include "support/require.h"

#include <gnuradio/langevin/detector.h>

#include <Eigen/Core>

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <string_view>

namespace gr::langevin {
namespace {

constexpr std::string_view magic = "ULANGEVN";
constexpr std::uint32_t format_version = 1;
constexpr std::size_t max_model_bytes = std::size_t{ 256 } << 20;
constexpr std::uint32_t max_noise_levels = 256;
constexpr std::uint32_t max_steps_per_level = 1024;
constexpr std::uint32_t max_trajectories = 1024;
constexpr std::uint32_t max_width = 4096;

/// The start of the file, which is little-endian like every supported machine.
struct header {
    std::array<char, 8> magic;
    std::uint32_t version;
    std::array<char, 8> modulation;
    std::uint32_t antennas, users, guided, levels, steps_per_level, trajectories;
    std::array<std::uint32_t, 3> hidden;
    float sigma_first, sigma_last, step_size, temperature;

    /// Inputs, hidden neurons and outputs.
    std::array<std::size_t, 5> widths() const
    {
        const std::size_t count = users;
        return { (guided != 0 ? 3 : 4) * count + 2, hidden[0], hidden[1], hidden[2], 2 * count };
    }
};
static_assert(sizeof(header) == 72 && __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__);

std::uint32_t crc32(std::string_view bytes)
{
    std::array<std::uint32_t, 256> table{};
    for (std::uint32_t byte = 0; byte < table.size(); ++byte) {
        table[byte] = byte;
        for (int bit = 0; bit < 8; ++bit)
            table[byte] = (table[byte] >> 1) ^ ((table[byte] & 1) * 0xedb88320U);
    }
    std::uint32_t sum = ~0U;
    for (const char byte : bytes)
        sum = (sum >> 8) ^ table[(sum ^ static_cast<std::uint8_t>(byte)) & 0xff];
    return ~sum;
}

std::string read_file(const std::string& path)
{
    std::error_code error;
    const std::uintmax_t size = std::filesystem::file_size(path, error);
    require(!error, error.message());
    require(size <= max_model_bytes, "it has ", size, " bytes; the limit is ", max_model_bytes);
    std::string bytes(size, '\0');
    std::ifstream file(path, std::ios::binary);
    require(file.read(bytes.data(), static_cast<std::streamsize>(size)).good(), "it is unreadable");
    return bytes;
}

header parse_header(std::string_view bytes)
{
    header head{};
    require(bytes.size() >= sizeof head && bytes.substr(0, magic.size()) == magic,
            "it is not a U-Langevin model");
    std::memcpy(&head, bytes.data(), sizeof head);
    require(head.version == format_version,
            "it has format version ",
            head.version,
            "; this release reads version ",
            format_version);
    require_range<std::uint32_t>("antennas", head.antennas, 1, max_antennas);
    require_range<std::uint32_t>("users", head.users, 1, max_users);
    require_range("form", head.guided, 0U, 1U);
    require_range("levels", head.levels, 1U, max_noise_levels);
    require_range("steps_per_level", head.steps_per_level, 1U, max_steps_per_level);
    require_range("trajectories", head.trajectories, 1U, max_trajectories);
    for (const std::uint32_t width : head.hidden)
        require_range("hidden width", width, 1U, max_width);
    require_range("sigma_first", head.sigma_first, 1e-6F, 1e3F);
    require_range("sigma_last", head.sigma_last, 1e-6F, head.sigma_first);
    require_range("step_size", head.step_size, 1e-12F, 1e3F);
    require_range("temperature", head.temperature, 0.0F, 1e3F);
    return head;
}

void check_content(const header& head, std::string_view bytes)
{
    const auto widths = head.widths();
    std::uint32_t checksum = 0;
    std::size_t expected = sizeof head + sizeof checksum;
    for (std::size_t i = 0; i + 1 < widths.size(); ++i)
        expected += sizeof(Eigen::half) * head.levels * (widths[i] + 1) * widths[i + 1];
    require(bytes.size() == expected,
            "it has ",
            bytes.size(),
            " bytes, but its header declares ",
            expected);
    std::memcpy(&checksum, &bytes[expected - sizeof checksum], sizeof checksum);
    require(crc32(bytes.substr(0, expected - sizeof checksum)) == checksum,
            "it is damaged: the checksum is wrong");
}

std::string modulation_name(const grid& shape)
{
    const int points = shape.real_levels * shape.imag_levels;
    if (shape.real_levels == shape.imag_levels)
        return points == 4 ? "qpsk" : std::to_string(points) + "qam";
    if (points == 2 && shape.real_levels == 2)
        return "bpsk";
    return "a " + std::to_string(shape.real_levels) + " by " + std::to_string(shape.imag_levels) +
           " grid";
}

void check_fit(const header& head, std::size_t num_antennas, const alphabet& symbols)
{
    const std::string trained(head.modulation.begin(),
                              std::find(head.modulation.begin(), head.modulation.end(), '\0'));
    require(trained.find_first_not_of("0123456789abcdefghijklmnopqrstuvwxyz") == std::string::npos,
            "the name of its modulation is garbled");
    for (const auto& user : symbols.users()) {
        const std::string wanted = modulation_name(user.shape);
        require(head.antennas == num_antennas && head.users == symbols.users().size() &&
                    trained == wanted,
                "it was trained for ",
                head.antennas,
                " antennas, ",
                head.users,
                " users and ",
                trained,
                ", not for ",
                num_antennas,
                " antennas, ",
                symbols.users().size(),
                " users and ",
                wanted,
                "; gr-langevin train makes others");
    }
}

float next_weight(const char*& cursor)
{
    std::uint16_t bits = 0;
    std::memcpy(&bits, cursor, sizeof bits);
    cursor += sizeof bits;
    const auto weight = static_cast<float>(Eigen::numext::bit_cast<Eigen::half>(bits));
    require(std::isfinite(weight), "it holds a weight of ", weight);
    return weight;
}

kernels::dense_layer read_layer(const char*& cursor, int inputs, int outputs, bool elu)
{
    kernels::dense_layer layer{ inputs, { inputs + 1, outputs }, elu };
    for (int output = 0; output < outputs; ++output)
        for (int input = 0; input < inputs; ++input)
            layer.weights[input][output] = next_weight(cursor);
    for (int output = 0; output < outputs; ++output)
        layer.weights[inputs][output] = next_weight(cursor);
    return layer;
}

unfolded_model build_model(const header& head, const char* weights)
{
    unfolded_model model{ head.guided != 0,
                          static_cast<int>(head.steps_per_level),
                          static_cast<int>(head.trajectories),
                          head.step_size,
                          head.temperature,
                          std::vector<unfolded_model::level>(head.levels) };
    const auto widths = head.widths();
    const double fall = double{ head.sigma_last } / head.sigma_first;
    for (std::uint32_t index = 0; index < head.levels; ++index) {
        auto& [sigma, network] = model.levels[index];
        const double progress = static_cast<double>(index) / std::max(head.levels - 1, 1U);
        sigma = static_cast<float>(head.sigma_first * std::pow(fall, progress));
        for (std::size_t i = 0; i < network.size(); ++i)
            network[i] = read_layer(weights,
                                    static_cast<int>(widths[i]),
                                    static_cast<int>(widths[i + 1]),
                                    i + 1 < network.size());
    }
    return model;
}

} // namespace

std::shared_ptr<const unfolded_model>
read_unfolded_model(const std::string& path, int num_antennas, const alphabet& symbols)
{
    require(!path.empty(), "u-langevin needs the path of a model");
    try {
        const std::string bytes = read_file(path);
        const header head = parse_header(bytes);
        check_content(head, bytes);
        check_fit(head, num_antennas, symbols);
        return std::make_shared<unfolded_model>(build_model(head, &bytes[sizeof head]));
    } catch (const std::invalid_argument& error) {
        throw std::invalid_argument("cannot use model " + path + ": " + error.what());
    }
}

} // namespace gr::langevin
