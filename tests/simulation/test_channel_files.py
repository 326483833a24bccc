# SPDX-License-Identifier: GPL-3.0-or-later
import h5py
import numpy as np
import pytest
import scipy.io
from gnuradio.langevin.simulation.channel_files import load_channels, read_channels
from gnuradio.langevin.simulation.channels import complex_gaussian


@pytest.fixture
def H(rng):
    H = complex_gaussian(rng, 6, 5, 3)
    return H / np.linalg.norm(H, axis=1, keepdims=True)


def write_npy(path, array):
    np.save(path, array)


def write_mat(path, array):
    scipy.io.savemat(path, {"H": array, "carrier": 3.5e9}, do_compression=True)


def write_hdf5(path, array):
    with h5py.File(path, "w") as file:
        file["drop/H"] = array


def write_mat_73(path, array):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["H"] = np.rec.fromarrays([array.T.real, array.T.imag], names="real,imag")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


FORMATS = [
    ("H.npy", write_npy),
    ("H.mat", write_mat),
    ("H.h5", write_hdf5),
    ("H.mat", write_mat_73),
]


@pytest.mark.parametrize(("name", "write"), FORMATS)
def test_reads_any_axis_order_and_scale(tmp_path, H, name, write):
    write(tmp_path / name, 1e-9 * H.reshape(2, 3, 5, 3).transpose(3, 0, 2, 1))
    np.testing.assert_allclose(load_channels(tmp_path / name, "ufrf").matrices, H, atol=1e-6)


@pytest.mark.parametrize(("name", "write"), FORMATS)
def test_a_truncated_file_is_named(tmp_path, H, name, write):
    path = tmp_path / name
    write(path, H)
    content = path.read_bytes()
    for size in range(0, len(content) // 2, 37):
        path.write_bytes(content[:size])
        with pytest.raises(ValueError, match=f"{name}: "):
            load_channels(path)


def test_normalising_matrices_keeps_the_users_powers_and_drops_bad_ones(tmp_path, H):
    H *= [1, 2, 2]
    H[0, 0, 0], H[1, :, 1] = np.nan, 0
    np.save(tmp_path / "H.npy", H)
    matrices = load_channels(tmp_path / "H.npy", normalise="matrices").matrices
    np.testing.assert_allclose(matrices, H[2:] / np.sqrt(3), atol=1e-6)


def test_asks_which_variable_and_axes(tmp_path, H):
    scipy.io.savemat(tmp_path / "two.mat", {"up": H, "down": H[:2]})
    with pytest.raises(ValueError, match=r"name the variable.*\['down', 'up'\]"):
        load_channels(tmp_path / "two.mat")
    with pytest.raises(ValueError, match=r"axes 'ru' do not fit shape \[6, 5, 3\]"):
        load_channels(tmp_path / "two.mat", "ru", "up")
    assert len(load_channels(tmp_path / "two.mat", variable="down").matrices) == 2


def test_refuses_huge_declared_shapes_and_pickles(tmp_path):
    with h5py.File(tmp_path / "huge.h5", "w") as file:
        file.create_dataset("H", (10**9, 64, 32), "c8", chunks=(1, 64, 32))
    with pytest.raises(ValueError, match=r"shape \[1000000000, 64, 32\]"):
        load_channels(tmp_path / "huge.h5")
    np.save(tmp_path / "objects.npy", np.array([[[{}]]]))
    with pytest.raises(ValueError, match="objects"):
        load_channels(tmp_path / "objects.npy")


@pytest.mark.parametrize(("name", "users"), [("quadriga_uma_64x32", 32), ("sionna_uma_64x16", 16)])
def test_reads_3gpp_sets(test_data, rng, name, users):
    H = load_channels(test_data / "channels" / f"{name}.npy").draw(rng, 3)
    assert H.shape == (3, 64, users)
    np.testing.assert_allclose(np.linalg.norm(H, axis=1), 1, atol=1e-5)


@pytest.mark.radio
def test_channels_of_a_capture_come_through_replay(tmp_path, cli):
    cli("simulate", "capture.h5", "--antennas=8", "--users=2", "--frames=2")
    with pytest.raises(ValueError, match="replay --save-channels"):
        load_channels(tmp_path / "capture.h5")
    cli("replay", "capture.h5", "--save-channels=H.npy")
    assert load_channels(tmp_path / "H.npy").matrices.shape[1:] == (8, 2)


def test_a_damaged_type_never_reaches_scipy(tmp_path, H):
    path = tmp_path / "H.mat"
    scipy.io.savemat(path, {"H": H})
    content = bytearray(path.read_bytes())
    content[content.index(b"H\0\0\0", 128) + 4] = 200  # the type of the real part
    path.write_bytes(content)
    with pytest.raises(ValueError, match="element of type 200"):
        load_channels(path)


def test_a_small_file_cannot_declare_gigabytes(tmp_path):
    with h5py.File(tmp_path / "H.h5", "w") as file:
        file.create_dataset("H", (100_000, 64, 32), np.complex64)
    with pytest.raises(ValueError, match="declares 1638400000 bytes"):
        load_channels(tmp_path / "H.h5")


@pytest.mark.parametrize("names", [("H_r", "H_i"), ("Hre", "Him"), ("real", "imag")])
def test_real_and_imaginary_parts_are_joined(tmp_path, H, names):
    parts = dict(zip(names, (H.real, H.imag), strict=True))
    scipy.io.savemat(tmp_path / "a.mat", parts)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_group("drop").update(parts)
    for name in ("a.mat", "a.h5"):
        np.testing.assert_allclose(load_channels(tmp_path / name).matrices, H, atol=1e-6)


def test_drops_on_the_last_axis_are_not_taken_for_users(tmp_path, rng):
    write_mat(tmp_path / "a.mat", complex_gaussian(rng, 16, 8, 100))
    with pytest.raises(ValueError, match=r"8 antennas and 100 users; .* --axes ruf"):
        read_channels(tmp_path / "a.mat", None, None, "users")
    assert read_channels(tmp_path / "a.mat", "fru", None, "users").users == 100
