# A simulator that is not in Python. It prints the mean wait of 50 customers at some tills.
# Run it as: awk -v tills=3 -v seed=1 -f shop.awk
BEGIN {
    srand(seed)
    for (customer = 1; customer <= 50; customer++) {
        now += -log(1 - rand())
        first = 1
        for (till = 2; till <= tills; till++) if (free[till] < free[first]) first = till
        start = free[first] > now ? free[first] : now
        free[first] = start - 4 * log(1 - rand())
        waited += start - now
    }
    print "wait =", waited / 50
}
