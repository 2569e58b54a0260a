import numpy as np

from daq_daemon.kalman import inverse_information


def test_it_is_the_inverse_whatever_the_units_of_the_states():
    jacobian, units = np.random.default_rng(0).normal(size=(3, 40)), np.array([1e-12, 1.0, 1e9])
    covariance = inverse_information(jacobian * units[:, None]) * np.outer(units, units)
    np.testing.assert_allclose(covariance, np.linalg.inv(jacobian @ jacobian.T), rtol=1e-9)


def test_states_that_the_data_cannot_fix_get_a_huge_variance_and_leave_the_others_alone():
    twins, unseen, known = [1.0, 1.0, 0.0], [0.0, 0.0, 0.0], [0.0, 0.0, 2.0]
    *undetermined, variance = inverse_information(np.array([twins, twins, unseen, known])).diagonal()
    assert min(undetermined) > 1e11
    np.testing.assert_allclose(variance, 0.25)
