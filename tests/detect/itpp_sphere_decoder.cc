// SPDX-License-Identifier: GPL-3.0-or-later
// Reads real systems of unit-energy PAM from standard input, and prints IT++'s ML answers.
#include <itpp/comm/modulator_nd.h>

#include <iostream>

int main()
{
    int rows = 0;
    int columns = 0;
    int levels = 0;
    std::cin >> rows >> columns >> levels;
    itpp::ND_UPAM modulator(columns, levels);
    itpp::mat channel(rows, columns);
    itpp::vec received(rows);
    while (true) {
        for (int row = 0; row < rows; ++row) {
            for (int column = 0; column < columns; ++column)
                std::cin >> channel(row, column);
            std::cin >> received(row);
        }
        if (!std::cin)
            return 0;
        itpp::QLLRvec llr;
        if (modulator.sphere_decoding(received, channel, 0.1, 1e3, 1.2, llr) != 0)
            return 1;
        const itpp::vec symbols = modulator.modulate_bits(llr < 0);
        for (int column = 0; column < columns; ++column)
            std::cout << symbols(column) << ' ';
    }
}
