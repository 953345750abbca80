// Quantum trajectories of one row of a circuit, several at once. timeline.py makes the tables.
#include <complex.h>
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

enum { LANES = 8, DEGREE = 4, SETTINGS = 1 << DEGREE };
enum { BIT_FLIP, PHASE_FLIP, DEPOLARIZED, PAIR_DEPOLARIZED, RELAXED, LEAKED };

typedef float Lanes __attribute__((vector_size(LANES * sizeof(float))));
typedef struct { Lanes re, im; } Amplitude;  // of one bit string, in each trajectory
typedef struct { float complex m[2][2]; } Matrix;
typedef struct { int qubit, end; double wait, phase, couplers[DEGREE]; } Step;
typedef struct { int step, kind, qubits[2]; double hazard; } Fault;  // the hazard is cumulative

typedef struct {
  int width, steps, faults;
  const int (*neighbours)[DEGREE];
  const Step *step;
  const Fault *fault;
  Matrix *gate;                     // by step
  float complex (*turn)[SETTINGS];  // by step and by the bits of its neighbours: the phase of |1>
  uint8_t *setting;                 // by qubit and bit string: those bits
  Amplitude *state;
  uint64_t random;
} Run;

// Xorshift64*, in (0, 1).
static double draw(Run *run) {
  run->random ^= run->random >> 12;
  run->random ^= run->random << 25;
  run->random ^= run->random >> 27;
  return ((run->random * 2685821657736338717ull >> 11) + 0.5) * 0x1p-53;
}

// Return the first fault from `from` on that happens, or their number if none does.
static int next_fault(Run *run, int from) {
  double reached = (from ? run->fault[from - 1].hazard : 0) - log(draw(run));
  int to = run->faults;
  while (from < to) {
    int middle = (from + to) / 2;
    if (run->fault[middle].hazard < reached) from = middle + 1;
    else to = middle;
  }
  return from;
}

static float chance(const Run *run, int string, int lane) {
  float re = run->state[string].re[lane], im = run->state[string].im[lane];
  return re * re + im * im;
}

static void apply_to_lane(Run *run, int lane, int qubit, Matrix gate) {
  for (int string = 0; string < 1 << run->width; string++) {
    if (string >> qubit & 1) continue;
    Amplitude *both[2] = {run->state + string, run->state + (string | 1 << qubit)};
    float complex old[2];
    for (int bit = 0; bit < 2; bit++) old[bit] = CMPLXF(both[bit]->re[lane], both[bit]->im[lane]);
    for (int bit = 0; bit < 2; bit++) {
      float complex sum = gate.m[bit][0] * old[0] + gate.m[bit][1] * old[1];
      both[bit]->re[lane] = crealf(sum), both[bit]->im[lane] = cimagf(sum);
    }
  }
}

static void apply_pauli(Run *run, int lane, int qubit, int code) {
  static const Matrix paulis[] = {{{{0, 1}, {1, 0}}}, {{{1, 0}, {0, -1}}}, {{{0, 1}, {-1, 0}}}};
  if (code) apply_to_lane(run, lane, qubit, paulis[code - 1]);
}

// Measure a qubit, and put it in |bit>.
static void reset(Run *run, int lane, int qubit, int bit) {
  double chances[2] = {0, 0};
  for (int string = 0; string < 1 << run->width; string++)
    chances[string >> qubit & 1] += chance(run, string, lane);
  int found = draw(run) * (chances[0] + chances[1]) > chances[0];
  Matrix jump = {0};
  jump.m[bit][found] = 1 / sqrt(chances[found]);
  apply_to_lane(run, lane, qubit, jump);
}

// `leaked` has a bit for each qubit that has left the qubit's levels, and has no further faults.
static void apply_fault(Run *run, int lane, const Fault *fault, int *leaked) {
  int a = fault->qubits[0], b = fault->qubits[1], code = 0;
  if (*leaked & (1 << a | 1 << b)) return;
  switch (fault->kind) {
    case BIT_FLIP: code = 1; break;
    case PHASE_FLIP: code = 2; break;
    case DEPOLARIZED: code = 1 + (int)(3 * draw(run)); break;
    case PAIR_DEPOLARIZED: code = 1 + (int)(15 * draw(run)); break;
    case RELAXED: reset(run, lane, a, 0); break;
    case LEAKED: reset(run, lane, a, 1), *leaked |= 1 << a; break;
  }
  apply_pauli(run, lane, a, code % 4);
  apply_pauli(run, lane, b, code / 4);
}

static inline Amplitude times(float complex factor, Amplitude x) {
  float re = crealf(factor), im = cimagf(factor);
  return (Amplitude){re * x.re - im * x.im, re * x.im + im * x.re};
}

static inline Amplitude plus(Amplitude x, Amplitude y) {
  return (Amplitude){x.re + y.re, x.im + y.im};
}

static void apply_step(Run *run, int index) {
  int qubit = run->step[index].qubit, bit = 1 << qubit, size = 1 << run->width;
  const Matrix gate = run->gate[index];
  const float complex *turn = run->turn[index];
  const uint8_t *setting = run->setting + qubit * size;
  Amplitude *state = run->state;
  for (int string = 0; string < size; string = (string + bit + 1) & ~bit) {
    Amplitude zero = state[string], one = times(turn[setting[string]], state[string | bit]);
    state[string] = plus(times(gate.m[0][0], zero), times(gate.m[0][1], one));
    state[string | bit] = plus(times(gate.m[1][0], zero), times(gate.m[1][1], one));
  }
}

// `next` has the first fault of each lane.
static void evolve(Run *run, int *next) {
  int leaked[LANES] = {0}, soonest = 0;
  memset(run->state, 0, sizeof(Amplitude) << run->width);
  run->state[0].re += 1;
  for (int index = 0; index < run->steps; index++) {
    apply_step(run, index);
    if (index < soonest) continue;
    int qubit = run->step[index].qubit;
    soonest = run->steps;
    for (int lane = 0; lane < LANES; lane++) {
      if (leaked[lane] >> qubit & 1) {
        Matrix inverse;
        for (int i = 0; i < 4; i++) inverse.m[i / 2][i % 2] = conjf(run->gate[index].m[i % 2][i / 2]);
        apply_to_lane(run, lane, qubit, inverse);
      }
      while (next[lane] < run->faults && run->fault[next[lane]].step == index) {
        apply_fault(run, lane, run->fault + next[lane], leaked + lane);
        next[lane] = next_fault(run, next[lane] + 1);
      }
      int due = leaked[lane] ? 0 : next[lane] < run->faults ? run->fault[next[lane]].step : soonest;
      if (due < soonest) soonest = due;
    }
  }
}

static uint32_t measure(Run *run, int lane) {
  int last = (1 << run->width) - 1, string = 0;
  double left = draw(run);
  while (string < last && (left -= chance(run, string, lane)) > 0) string++;
  return string;
}

// A gate is the column of an rz's angle, or -1 for sx and -2 for x.
static void multiply_gates(Run *run, const int *gates, const double *angles, const double *tilts) {
  for (int index = 0, at = 0; index < run->steps; index++) {
    Matrix total = {{{1, 0}, {0, 1}}};
    for (; at < run->step[index].end; at++) {
      float angle = gates[at] >= 0 ? angles[gates[at]]
                                   : gates[at] * M_PI_4 * (1 + tilts[run->step[index].qubit]);
      float cosine = cosf(angle), sine = sinf(angle);
      for (int column = 0; column < 2; column++) {
        float complex zero = total.m[0][column], one = total.m[1][column];
        if (gates[at] >= 0) {
          total.m[1][column] = CMPLXF(cosine, sine) * one;
        } else {
          total.m[0][column] = cosine * zero + I * sine * one;
          total.m[1][column] = cosine * one + I * sine * zero;
        }
      }
    }
    run->gate[index] = total;
  }
}

static void tabulate_phases(Run *run, const double *detunings) {
  for (int qubit = 0; qubit < run->width; qubit++)
    for (int string = 0; string < 1 << run->width; string++)
      for (int n = 0; n < DEGREE && run->neighbours[qubit][n] >= 0; n++)
        run->setting[(qubit << run->width) + string] |= (string >> run->neighbours[qubit][n] & 1) << n;
  for (int index = 0; index < run->steps; index++)
    for (int setting = 0; setting < SETTINGS; setting++) {
      const Step *step = run->step + index;
      double phase = step->phase + step->wait * detunings[step->qubit];
      for (int n = 0; n < DEGREE; n++) phase += (setting >> n & 1) * step->couplers[n];
      run->turn[index][setting] = CMPLXF(cos(phase), sin(phase));
    }
}

// The shots without a fault all end in one state, which is evolved once.
static void sample_row(Run *run, int shots, uint32_t *strings) {
  int *first = malloc(shots * sizeof(int)), next[LANES], owner[LANES], used = 1;
  for (int shot = 0; shot < shots; shot++) first[shot] = next_fault(run, 0);
  next[0] = run->faults, owner[0] = -1;
  for (int shot = 0; shot <= shots; shot++) {
    if (shot < shots && first[shot] < run->faults) next[used] = first[shot], owner[used++] = shot;
    if (used < LANES && (shot < shots || !used)) continue;
    for (int lane = used; lane < LANES; lane++) next[lane] = run->faults;
    evolve(run, next);
    for (int lane = 0; lane < used; lane++)
      if (owner[lane] >= 0) strings[owner[lane]] = measure(run, lane);
      else
        for (int other = 0; other < shots; other++)
          if (first[other] == run->faults) strings[other] = measure(run, lane);
    used = 0;
  }
  free(first);
}

// Fill rows x shots bit strings. `angles` is rows x columns, and `detunings` are in radians a second.
void sample(int width, int steps, int faults, int rows, int columns, int shots, uint64_t seed,
            const int (*neighbours)[DEGREE], const Step *step, const int *gates, const Fault *fault,
            const double *angles, const double *detunings, const double *tilts, uint32_t *strings) {
  Run run = {width, steps, faults, neighbours, step, fault, .random = seed | 1};
  run.gate = malloc(steps * sizeof *run.gate);
  run.turn = malloc(steps * sizeof *run.turn);
  run.setting = calloc(width << width, 1);
  run.state = aligned_alloc(sizeof(Amplitude), sizeof(Amplitude) << width);
  tabulate_phases(&run, detunings);
  for (size_t row = 0; row < (size_t)rows; row++) {
    multiply_gates(&run, gates, angles + row * columns, tilts);
    sample_row(&run, shots, strings + row * shots);
  }
  free(run.gate), free(run.turn), free(run.setting), free(run.state);
}
