! Loads the emulator that examples/epidemic.py exports, and evaluates it from OpenMP's threads.
program emulate_epidemic
  use krongp
  implicit none

  integer, parameter :: runs = 4
  character(len=4096) :: path = 'epidemic.kge'
  type(c_ptr) :: emulator
  integer(c_size_t) :: inputs, outputs, room
  real(c_double), allocatable :: workspace(:), ill(:, :)
  real(c_double) :: peaks(runs)
  integer :: i

  if (command_argument_count() > 0) call get_command_argument(1, path)
  call check(krongp_emulator_load_file(trim(path)//c_null_char, 1, emulator))
  call check(krongp_emulator_sizes(emulator, inputs, outputs, room))
  if (inputs /= 4) error stop 'this is no emulator of the epidemic'
  allocate (workspace(room), ill(outputs, runs))

  ! The inputs are contact, recovery, caution and seed. Each thread has a workspace of its own.
  !$omp parallel do private(workspace)
  do i = 1, runs
    call check(krongp_emulator_mean(emulator, [0.45d0, 0.12d0, 2d0 * i, 1d-3], workspace, ill(:, i)))
  end do
  call krongp_emulator_free(emulator)

  peaks = maxval(ill, 1)
  print '(a, i2, a, f6.3, a)', ('caution', 2 * i, ': at most', peaks(i), ' are ill', i = 1, runs)
  if (any(peaks(2:) >= peaks(:runs - 1))) error stop 'caution should lower the peak'
end program
