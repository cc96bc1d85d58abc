/* What a -sys crate's C code commonly asks of the C library. */

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <math.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
static pthread_rwlock_t lock = PTHREAD_RWLOCK_INITIALIZER;
static pthread_once_t once = PTHREAD_ONCE_INIT;
static __thread int own = 40;
static int constructed, initialized, finished;
static volatile long total;

__attribute__((constructor)) static void construct(void) { constructed = 1; }

static void initialize(void) { initialized++; }

static void *work(void *argument) {
    pthread_once(&once, initialize);
    own += (long)argument;
    for (int round = 0; round < 100; round++) {
        pthread_rwlock_wrlock(&lock);
        for (int step = 0; step < 10000; step++) total++;
        pthread_rwlock_unlock(&lock);
    }
    pthread_mutex_lock(&mutex);
    finished++;
    pthread_cond_signal(&changed);
    pthread_mutex_unlock(&mutex);
    return (void *)(long)own;
}

static int ascending(const void *left, const void *right) { return *(const int *)left - *(const int *)right; }

static void threads(void) {
    pthread_t workers[3];
    for (long index = 0; index < 3; index++) pthread_create(&workers[index], NULL, work, (void *)index);
    pthread_mutex_lock(&mutex);
    while (finished < 3) pthread_cond_wait(&changed, &mutex);
    pthread_mutex_unlock(&mutex);
    void *results[3];
    for (int index = 0; index < 3; index++) pthread_join(workers[index], &results[index]);
    printf("%d %d %ld %ld %ld\n", constructed, initialized, total, (long)results[0], (long)results[2]);
}

void native(const char *text, double number) {
    threads();
    char *copy = strdup(text), *end, small[8];
    long parsed = strtol(copy, &end, 0);
    printf("%ld [%s] [%s] %zu %d\n", parsed, end, strrchr(copy, 'o'), strcspn(copy, "w"), strcmp(copy, text));
    printf("%d %d %c\n", !!isdigit(copy[1]), !!isspace(copy[2]), toupper(end[1]));
    free(copy);
    int wanted = snprintf(small, sizeof small, "%s", text);
    printf("%d [%s] [%5d|%-5d|%05d|%+d|%#x|%.3s|%*u|%llo|%%]\n", wanted, small, 42, 42, -42, 1, 255, text, 4, 7u, 8ull);
    printf("[%#X|%#08X|%#x|%#X|%#o|%#o|%#.3o|%#.2o|%#05o]\n", 255, 255, 0, 0, 0, 8, 8, 8, 8);
    printf("[%.0d|%+.0d|%.0u|%#.0x|%#.0o|%06.3d|%06.3x]\n", 0, 0, 0, 0, 0, -7, 10);
    for (int index = 0; index < 2; index++) {
        int result = dup2(1, index ? INT_MAX : -1);
        printf("%d %s\n", result, strerror(errno));
        result = fcntl(1, F_DUPFD, index ? INT_MAX : -1);
        printf("%d %s\n", result, strerror(errno));
    }
    printf("%.2f %e %g %g %8.3f\n", sin(number), number * 1000, number, number / 1e6, -number);
    int values[] = {5, 3, 9, 1, 7};
    qsort(values, 5, sizeof values[0], ascending);
    fprintf(stdout, "%d %d %d %s\n", values[0], values[2], values[4], strerror(ENOENT));
    unsigned long long mask = 0;
    char word[6] = "", letter = 0;
    int scanned = sscanf("0x1f: -12 345 longer! 7", "%llx: %d %*d %5s%c?%d", &mask, &values[0], word, &letter, &values[1]);
    printf("%d %llu %d %s %c %d\n", scanned, mask, values[0], word, letter, sscanf(" ", "%d", &values[0]));
    FILE *file = fopen("/dev/zero", "r");
    printf("%zu\n", fread(values, sizeof values[0], 5, file));
    printf("%d %d\n", values[4], fclose(file));
    puts("the end");
    fflush(stdout);
}
