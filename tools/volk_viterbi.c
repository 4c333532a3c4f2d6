/* Prints the Mbit/s at which VOLK's K = 7 kernel decodes tail-biting blocks of 288 bits, by
 * processor time. VOLK has only the trellis, so the overlap and the traceback are added here. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <volk/volk.h>

enum { BITS = 288, OVERLAP = 48, STEPS = BITS + 2 * OVERLAP, BLOCKS = 256, ROUNDS = 200 };
static const unsigned GENERATORS[2] = {79, 109};

static uint8_t sent[BLOCKS][BITS], heard[BLOCKS][2 * BITS], decoded[BLOCKS][BITS];
static _Alignas(32) uint8_t branches[2][32];

static void send(const uint8_t *bits, uint8_t *soft) {
    unsigned history = 0;
    for (int step = BITS - 6; step < 2 * BITS; step++) {
        history = history << 1 | bits[step % BITS];
        for (int output = 0; output < 2; output++) {
            int level = __builtin_parity(history & GENERATORS[output]) ? 168 : 88;
            soft[2 * (step % BITS) + output] = level + rand() % 91 - 45;
        }
    }
}

static void decode(const uint8_t *soft, uint8_t *bits) {
    static _Alignas(32) uint8_t metrics[2][64], ring[2 * STEPS];
    static _Alignas(32) uint64_t choices[STEPS];
    memcpy(ring, soft + 2 * (BITS - OVERLAP), 2 * OVERLAP);
    memcpy(ring + 2 * OVERLAP, soft, 2 * BITS);
    memcpy(ring + 2 * (OVERLAP + BITS), soft, 2 * OVERLAP);
    memset(metrics, 0, sizeof metrics);
    memset(choices, 0, sizeof choices);
    volk_8u_x4_conv_k7_r2_8u(metrics[1], metrics[0], ring, (uint8_t *)choices, STEPS, 0, *branches);
    unsigned state = 0;
    for (int step = STEPS - 1; step >= OVERLAP; step--) {
        if (step < OVERLAP + BITS) bits[step - OVERLAP] = state & 1;
        state = state >> 1 | (choices[step] >> state & 1) << 5;
    }
}

int main(void) {
    for (unsigned at = 0; at < 64; at++)
        branches[at / 32][at % 32] = -__builtin_parity(2 * (at % 32) & GENERATORS[at / 32]);
    for (int block = 0; block < BLOCKS; block++) {
        for (int bit = 0; bit < BITS; bit++) sent[block][bit] = rand() & 1;
        send(sent[block], heard[block]);
    }
    double least = 1e9;
    for (int round = 0; round < ROUNDS; round++) {
        clock_t start = clock();
        for (int block = 0; block < 8 * BLOCKS; block++)
            decode(heard[block % BLOCKS], decoded[block % BLOCKS]);
        double seconds = (double)(clock() - start) / CLOCKS_PER_SEC;
        if (seconds < least) least = seconds;
    }
    if (memcmp(sent, decoded, sizeof sent)) {
        fputs("VOLK did not decode what was sent\n", stderr);
        return 1;
    }
    printf("%.1f\n", 8.0 * BLOCKS * BITS / least / 1e6);
}
