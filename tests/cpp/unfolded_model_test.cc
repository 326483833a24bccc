// SPDX-License-Identifier: GPL-3.0-or-later
// Fuzzes the model reader where the sanitizers watch. LANGEVIN_FUZZ_SECONDS lengthens it.
#include "problem.h"

#include <doctest/doctest.h>
#include <unistd.h>

#include <array>
#include <chrono>
#include <cstdlib>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <stdexcept>
#include <string>

using namespace gr::langevin;

namespace {

using word = std::uint32_t;

template <typename T>
void append(std::string& bytes, T value)
{
    bytes.resize(bytes.size() + sizeof value);
    std::memcpy(&bytes[bytes.size() - sizeof value], &value, sizeof value);
}

std::string sealed(std::string bytes)
{
    word sum = ~0U;
    for (const char byte : bytes) {
        sum ^= static_cast<std::uint8_t>(byte);
        for (int bit = 0; bit < 8; ++bit)
            sum = (sum >> 1) ^ ((sum & 1) * 0xedb88320U);
    }
    append(bytes, ~sum);
    return bytes;
}

/// Writes models from the format's description, with any shape and finite weights of any size.
class model_fuzzer
{
public:
    word from_one_to(word most) { return 1 + d_random() % most; }

    std::string sound_model(word antennas, word users)
    {
        const word guided = d_random() % 2;
        const word levels = from_one_to(3);
        const std::array widths = {
            (4 - guided) * users + 2, from_one_to(34), from_one_to(18), from_one_to(3), 2 * users
        };
        std::string bytes("ULANGEVN\1\0\0\0qpsk\0\0\0\0", 20);
        for (const word count : { antennas, users, guided, levels, from_one_to(3), from_one_to(9) })
            append(bytes, count);
        for (const word width : { widths[1], widths[2], widths[3] })
            append(bytes, width);
        append(bytes, one_of({ 1.0F, 1e3F }));         // sigma_first
        append(bytes, one_of({ 1e-6F, 0.3F }));        // sigma_last
        append(bytes, one_of({ 1e-12F, 0.1F, 1e3F })); // step_size
        append(bytes, one_of({ 0.0F, 1.0F, 1e3F }));   // temperature

        const word mask = one_of({ 0xb7ffU, 0xfbffU }); // half floats up to 0.5, or to 65504
        for (std::size_t i = 0; i + 1 < widths.size(); ++i)
            for (word n = 0; n < levels * (widths[i] + 1) * widths[i + 1]; ++n)
                append(bytes, static_cast<std::uint16_t>(d_random() & mask));
        return bytes;
    }

    void damage(std::string& bytes)
    {
        constexpr std::size_t header_words = 18;
        const word edge =
            one_of({ 0U, 1U, 17U, 4097U, 0x7f800000U, 0x7fc00000U, 0x80000000U, ~0U });
        const word kind = from_one_to(4);
        if (kind == 1)
            bytes.resize(d_random() % (2 * bytes.size()));
        else if (kind == 2)
            bytes[d_random() % bytes.size()] = static_cast<char>(d_random());
        else
            std::memcpy(&bytes[sizeof edge * (d_random() % header_words)], &edge, sizeof edge);
    }

private:
    template <typename T>
    T one_of(std::initializer_list<T> values)
    {
        return values.begin()[d_random() % values.size()];
    }

    std::mt19937 d_random{ 1 };
};

} // namespace

TEST_CASE("a fuzzed model is refused or gives labels and finite LLRs")
{
    using clock = std::chrono::steady_clock;
    const char* seconds = std::getenv("LANGEVIN_FUZZ_SECONDS"); // NOLINT(concurrency-mt-unsafe)
    const auto deadline =
        clock::now() + std::chrono::duration<double>(seconds ? std::stod(seconds) : 0);
    const auto path =
        std::filesystem::temp_directory_path() / ("langevin-model-" + std::to_string(getpid()));

    model_fuzzer fuzzer;
    int refused = 0;
    for (int round = 0; round < 200 || clock::now() < deadline; ++round) {
        CAPTURE(round);
        const word antennas = fuzzer.from_one_to(10);
        const word users = fuzzer.from_one_to(10);
        const bool damaged = round % 2 == 1;
        std::string bytes = fuzzer.sound_model(antennas, users);
        if (damaged)
            fuzzer.damage(bytes);
        std::ofstream(path, std::ios::binary) << sealed(bytes);

        test::problem task(static_cast<int>(antennas),
                           static_cast<int>(users),
                           1,
                           1,
                           15,
                           { constellation("qpsk") });
        task.settings.method = "u-langevin";
        task.settings.model = path;
        task.settings.threads = 1;
        try {
            const test::outcome result = task.solve();
            CHECK(*std::max_element(result.indices.begin(), result.indices.end()) < 4);
            CHECK(result.llrs_finite());
        } catch (const std::invalid_argument& error) {
            CHECK_MESSAGE(damaged, std::string(error.what()));
            ++refused;
        }
    }
    std::filesystem::remove(path);
    CHECK(refused > 50);
}
