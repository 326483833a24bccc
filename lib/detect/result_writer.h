// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "detect/channel_solver.h"
#include "detect/soft/soft_output.h"
#include "detect/system_detector.h"

namespace gr::langevin {

/// Where one call's results go.
struct result_arrays {
    decisions decided;
    detection_extras extras;
};

/// Gives a user label 0 and no information.
void blank_user(const alphabet& users, std::int64_t position, int user, const result_arrays& out);

/// From a solver's answers to labels, points, LLRs and doubt.
class result_writer
{
public:
    /// `gaussian` as in solver_traits.
    result_writer(const alphabet& users, bool gaussian)
        : d_users(users), d_gaussian(gaussian), d_soft(users)
    {
    }

    /// Writes the vector in view. In a hurry it has had no search, and gets none for its LLRs.
    void
    write(channel_work& work, vector_view& view, const result_arrays& out, bool hurried = false);
    void write_invalid(std::int64_t position, const result_arrays& out) const;

private:
    void write_soft(channel_work& work, vector_view& view, float* llr, float* doubt, bool hurried);

    const alphabet& d_users;
    bool d_gaussian;
    soft_output d_soft;
};

} // namespace gr::langevin
